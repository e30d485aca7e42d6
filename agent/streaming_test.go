package agent

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// streamed attests with a client of its own, and returns that client's traffic.
func (r *rig) streamed(o validator.Options) (*validator.Verdict, client.Traffic) {
	r.Helper()
	c := client.New(r.config.RunDir)
	defer c.Close()
	o.Key = r.key()
	v, err := validator.Attest(r.Context(), c.Streaming(), o)
	r.must(err)
	return v, c.Traffic()
}

func TestCompactEvidenceOfARealBoot(t *testing.T) {
	r := newRig(t)
	r.start()
	r.measure(r.boot[1:]...)
	r.settled(len(r.boot))
	v, traffic := r.streamed(validator.Options{})
	if want := r.attest(); !v.OK || traffic.RoundTrips != 1 || !reflect.DeepEqual(v, want) {
		t.Errorf("got %+v in %d trips, want %+v", v, traffic.RoundTrips, want)
	}
	if log := len(r.read(r.config.IMALog)); 10*traffic.Received > 7*int64(log) {
		t.Errorf("moved %d bytes for a kernel's log of %d", traffic.Received, log)
	}
	if next, traffic := r.streamed(validator.Options{State: v.State}); !next.OK || traffic.RoundTrips != 1 || traffic.Received > 8<<10 {
		t.Errorf("from a state: got %+v, %+v", next, traffic)
	}

	const altered = 100
	path, m := filepath.Join(r.config.RunDir, rundir.Measurements), sml.AppendIMA(nil, r.boot[altered])
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	r.must(err)
	_, err = file.WriteAt([]byte{'?'}, int64(bytes.Index(r.read(path), m)+len(m)-2))
	r.must(err)
	r.must(file.Close())
	if v, traffic = r.streamed(validator.Options{}); v.OK || traffic.RoundTrips != 2 || *v.Tamper[0].Range != (validator.Range{Start: altered, End: altered + 1}) {
		t.Errorf("altered: got %+v in %d trips", v, traffic.RoundTrips)
	}
}
