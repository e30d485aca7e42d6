package input

import (
	"bytes"
	"fmt"
	"io"
)

// ReadList returns the text of a short list that a person keeps, such as one of
// patterns, with the line ends that [Lines] gives. Almost any text could be such
// a list, so a file of a known kind is refused: as a list it would do nothing,
// or the wrong thing. Errors call the list what.
func ReadList(r io.Reader, what string) ([]byte, error) {
	const like = Config // for its limit
	data, err := io.ReadAll(io.LimitReader(r, like.Limit()+1))
	if err != nil {
		return nil, err
	} else if int64(len(data)) > like.Limit() {
		return nil, fmt.Errorf("the file is over the limit of %s for %s", inUnits(like.Limit()), what)
	}
	text, err := Parse(data, like, func(text []byte) ([]byte, error) { return Lines(text), nil })
	if err != nil {
		return nil, err
	}
	switch got := identify(text); {
	case got == otherJSON:
		return nil, fmt.Errorf("this is JSON, not %s", what)
	case got != unknown:
		return nil, fmt.Errorf("this is %v, not %s", got, what)
	case len(bytes.TrimLeft(text, space)) == 0:
		return nil, Unreadable(text, what)
	}
	if nul := bytes.IndexByte(text, 0); nul >= 0 {
		return nil, fmt.Errorf("line %d: this is not text; want %s", LineAt(text, int64(nul)), what)
	}
	return text, nil
}
