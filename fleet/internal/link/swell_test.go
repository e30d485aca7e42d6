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
	for want, evidence := range map[string]string{
		"compressed":        packed.String(),
		errTooLarge.Error(): `{"pcrs":[` + strings.Repeat("0,", 3<<20) + "0]}",
	} {
		_, err := fake(t, func(w io.Writer, _ string) { reply(w, http.StatusOK, evidence) }).Quote(t.Context(), sml.QuoteRequest{})
		wantError(t, err, want)
	}
}
