package link

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"

	"example.com/dendro/sml"
)

func TestReplyCannotSwellPastItsLimit(t *testing.T) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	must(t, new(sml.Evidence).Encode(packer))
	must(t, packer.Close())
	answering := func(text string) *Link {
		return fake(t, func(w io.Writer, _ string) { reply(w, http.StatusOK, text) })
	}
	_, err := answering(packed.String()).Quote(t.Context(), sml.QuoteRequest{})
	wantError(t, err, "compressed")

	stranger := answering(`{"pcrs":[` + strings.Repeat("{},", 100_000) + "{}]}")
	stranger.current.stranger.Store(true)
	_, err = stranger.Summary(t.Context(), sml.SummaryRequest{})
	wantError(t, err, errTooLargeForStranger.Error())
}
