//go:build linux

package watch

import (
	"bytes"
	"encoding/json"
	"io"
	"sync/atomic"
	"testing"

	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/sml"
)

// cutter hangs up at a request for the whole log, once it is armed.
type cutter struct {
	io.ReadWriteCloser
	armed *atomic.Bool
}

func (c cutter) Write(p []byte) (int, error) {
	var request sml.QuoteRequest
	if head, body, _ := bytes.Cut(p, []byte("\r\n\r\n")); c.armed.Load() && bytes.Contains(head, []byte("/v1/quote")) &&
		json.Unmarshal(body, &request) == nil && request.From == nil {
		_ = c.Close()
	}
	return c.ReadWriteCloser.Write(p)
}

func TestFaultStandsIfTheWholeLogNeverComes(t *testing.T) {
	r := onSQLite(t, func(r *rig) { r.flags.Cert = []string{r.write("signer", r.image.Host("signer").Key())} })
	h, armed := r.add(r.image.Host("a")), new(atomic.Bool)
	<-r.ready
	must(0, r.greet(t.Context(), "a", "", link.Over(cutter{h.Pipe(t.Context()), armed})))
	r.await("a", store.Good)
	armed.Store(true)
	h.Run(stray)
	r.await("a", store.Bad)
	r.until("the loop to end", func() bool { return r.Stats().Hosts == 0 })
	if state := must(r.Store.Seize(t.Context(), r.server, "a")).State; bytes.Contains(state, []byte(stray)) {
		t.Error("the state has the fault, so the whole log would never pass it")
	}
	h.Reboot()
	r.connect(h)
	r.await("a", store.Good)
	r.wantStory("a", "good bad good")
	if faults := r.faults("a"); len(faults) != 1 || faults[0].Fault.Name != stray {
		t.Errorf("the faults on record are %+v", faults)
	}
}
