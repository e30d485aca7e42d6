package document

import (
	"fmt"

	"example.com/dendro/internal/format/input"
)

// maxDepth is far beyond any document's.
const maxDepth = 64

// MostElements is how many elements the lists of a document of this size may
// have. A real one has a hash or a measurement for each, whereas a list of
// empty objects would take twenty times its size in memory.
func MostElements(size int) int { return 1<<16 + size/32 }

// checkShape bounds what decoding can cost. It leaves the syntax to the decoder.
func checkShape(data []byte) error {
	var inList [maxDepth + 1]bool
	depth, room := 0, MostElements(len(data))
	for i := 0; i < len(data); i++ {
		switch c := data[i]; c {
		case '"':
			for i++; i < len(data) && data[i] != '"'; i++ {
				if data[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			if depth++; depth > maxDepth {
				return fmt.Errorf("line %d: the JSON is nested beyond the limit of %d levels", input.LineAt(data, int64(i)), maxDepth)
			}
			inList[depth] = c == '['
		case ']', '}':
			if depth--; depth <= 0 {
				return nil
			}
		case ',':
			if inList[depth] {
				if room--; room < 0 {
					return fmt.Errorf("line %d: the lists are over the limit of %d elements for a file of this size",
						input.LineAt(data, int64(i)), MostElements(len(data)))
				}
			}
		}
	}
	return nil
}
