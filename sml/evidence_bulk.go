package sml

import (
	"bytes"
	"encoding/base64"
	"slices"
	"sync"

	"example.com/dendro/internal/format/document"
)

// cutBulk decodes the measurements and the tree of evidence that is laid out as
// EncodeStream does it, several times sooner than encoding/json. head is the
// document without them. Any other layout gives false.
func cutBulk(data []byte) (head []byte, measurements []Measurement, tree []byte, ok bool) {
	head, rest, found := bytes.Cut(data, []byte(",\n\"measurements\":["))
	rest, ended := bytes.CutSuffix(rest, []byte("\"}\n"))
	end := bytes.IndexByte(rest, ']')
	if !found || !ended || end < 0 {
		return nil, nil, nil, false
	}
	encodedTree, treeOK := bytes.CutPrefix(rest[end:], []byte("],\n\"tree\":\""))
	var trees sync.WaitGroup
	if treeOK && len(encodedTree) > 0 {
		trees.Go(func() { tree, treeOK = document.AppendBase64(nil, encodedTree) })
	}
	measurements, ok = decodeList(rest[:end])
	trees.Wait()
	return append(slices.Clip(head), '}'), measurements, tree, ok && treeOK
}

// decodeList reads base64 strings, each on a line of its own, into one block of memory.
func decodeList(list []byte) ([]Measurement, bool) {
	if len(list) == 0 {
		return nil, true
	}
	lines := bytes.Count(list, []byte{'\n'})
	if lines > document.MostElements(len(list)) {
		return nil, false
	}
	measurements := make([]Measurement, 0, lines)
	block := make([]byte, 0, base64.StdEncoding.DecodedLen(len(list))+3)
	for more := true; more; {
		rest, opened := bytes.CutPrefix(list, []byte("\n\""))
		encoded, rest, closed := bytes.Cut(rest, []byte{'"'})
		start := len(block)
		var decoded bool
		if block, decoded = document.AppendBase64(block, encoded); !opened || !closed || !decoded {
			return nil, false
		}
		measurements = append(measurements, block[start:len(block):len(block)])
		list, more = bytes.CutPrefix(rest, []byte{','})
	}
	return measurements, len(list) == 0
}
