package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/format/input"
)

const (
	// maxBody leaves room for the certificates of all TPM makers, and smallBody is for every other request.
	maxBody   = 8 << 20
	smallBody = 16 << 10
	maxWhy    = 1000

	defaultLimit = 100
	// maxLimit leaves the store room for the row that tells of a next page.
	maxLimit = store.MaxLimit / 2

	// requestTime bounds a request from its body to its reply. exportTime is for those
	// that ask a host, or read all of its evidence.
	requestTime = 30 * time.Second
	exportTime  = 5 * time.Minute
)

// Refusal is an error that is the client's to see.
type Refusal struct {
	Status int
	Text   string
}

func (r *Refusal) Error() string { return r.Text }

func refuse(status int, format string, args ...any) error {
	return &Refusal{status, fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error { return refuse(http.StatusBadRequest, format, args...) }

// call is one request, with the token that it came with.
type call struct {
	*http.Request
	w   http.ResponseWriter
	who Token
}

// send writes a reply. Its error is that of encoding: a client that has gone is nobody's fault.
func send[Reply any](w http.ResponseWriter, status int, reply Reply) error {
	body, err := json.Marshal(reply)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n'))
	return nil
}

// done ends a request that has no reply, unless there is an error.
func (c *call) done(err error) error {
	if err == nil {
		c.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// receive reads a body of at most limit bytes. No body is the zero value. An unknown key
// is an error, since a misspelt "read_only" or "group" must not quietly grant more.
func receive[Body any](c *call, limit int64) (body Body, err error) {
	data, err := io.ReadAll(http.MaxBytesReader(c.w, c.Body, limit))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return body, refuse(http.StatusRequestEntityTooLarge, "the body is over the limit of %d KiB", limit>>10)
	} else if err != nil {
		return body, invalid("the body did not arrive: %v", err)
	} else if len(data) == 0 {
		return body, nil
	}
	if body, err = parseBody[Body](data); err != nil {
		return body, invalid("the body: %.300v", err)
	}
	return body, nil
}

func parseBody[Body any](data []byte) (Body, error) {
	if bytes.HasPrefix(data, []byte{0x1f, 0x8b}) {
		return *new(Body), errors.New("it is compressed; want plain JSON") // It could unpack to more than the limit.
	}
	return input.Parse(data, input.Config, func(text []byte) (body Body, err error) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.DisallowUnknownFields()
		err = decoder.Decode(&body)
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
			return body, fmt.Errorf("%q is a JSON %s; want a %s", wrong.Field, wrong.Value, wrong.Type.Kind())
		} else if ok {
			return body, fmt.Errorf("it is a JSON %s; want an object", wrong.Value)
		} else if err != nil {
			return body, fmt.Errorf("want a JSON object with this route's keys: %s", strings.TrimPrefix(err.Error(), "json: "))
		} else if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
			return body, errors.New("there is more after the JSON object")
		}
		return body, nil
	})
}

// limit returns the size of the page that is asked for.
func (c *call) limit() (int, error) {
	text := c.URL.Query().Get("limit")
	if text == "" {
		return defaultLimit, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return 0, invalid("limit is %.40q; want a number from 1 to %d", text, maxLimit)
	}
	return min(n, maxLimit), nil
}

// number reads an ID, or a cursor that is one. The empty text is 0.
func number(what, text string) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if text != "" && (err != nil || n < 1) {
		return 0, invalid("%s is %.40q; want a number above zero", what, text)
	}
	return n, nil
}

// paged converts rows that were fetched with one more than limit, which tells whether there is a next page.
func paged[Row, Out any](rows []Row, limit int, convert func(Row) Out, cursor func(Row) string) (page []Out, next string) {
	if len(rows) > limit {
		rows = rows[:limit]
		next = cursor(rows[limit-1])
	}
	return each(rows, convert), next
}

// each converts a list, and never returns nil.
func each[In, Out any](list []In, convert func(In) Out) []Out {
	out := make([]Out, len(list))
	for i, in := range list {
		out[i] = convert(in)
	}
	return out
}

// checkWhy wants a reason that every database can hold.
func checkWhy(why string, needed bool) error {
	switch {
	case needed && strings.TrimSpace(why) == "":
		return invalid(`"why" is empty; say why, for the record`)
	case utf8.RuneCountInString(why) > maxWhy:
		return invalid(`"why" is over the limit of %d characters`, maxWhy)
	case strings.ContainsRune(why, 0):
		return invalid(`"why" holds a NUL`)
	}
	return nil
}
