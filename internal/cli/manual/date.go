package manual

import (
	"fmt"
	"os"
	"strconv"
	"time"
)

// SourceDate returns the time that a reproducible build gives in
// SOURCE_DATE_EPOCH, and the zero time outside of one.
func SourceDate() (time.Time, error) {
	text := os.Getenv("SOURCE_DATE_EPOCH")
	if text == "" {
		return time.Time{}, nil
	}
	seconds, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return time.Time{}, fmt.Errorf("SOURCE_DATE_EPOCH is %.40q: want seconds since 1970", text)
	}
	return time.Unix(seconds, 0), nil
}
