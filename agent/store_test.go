package agent

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// The model is the store that took the measurements one by one.
func TestRecoveryGivesTheStoreThatWroteTheLog(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	data, err := os.ReadFile("../testdata/ima/odd/binary_runtime_measurements")
	must(err)
	entries, err := imalog.Parse(data)
	must(err)
	var pool []sml.Measurement
	for i, e := range entries {
		if m := sml.AppendIMA(nil, e.Record); i < 20 || traitsOf(m).signed {
			item := sml.RecordItem(e.Record)
			exec := sml.Exec{Algorithm: item.Algorithm, Digest: item.Digest, Name: sml.Text(item.Name), Method: sml.MethodKernel}
			other := sha256.Sum256(m)
			pool = append(pool, m, exec.Measurement(), sml.AppendIMA(nil, imalog.NewRecord("sha256", other[:], "/other")),
				sml.Notice{Code: sml.NoticeWeak, Text: sml.Text(fmt.Sprint(i % 3))}.Measurement())
		}
	}

	config := Config{RunDir: t.TempDir(), inject: func(string) error { return nil }}
	model, err := openStore(config, sml.Checkpoint{}, nil)
	must(err)
	checkpoints := []sml.Checkpoint{{}}
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 1000 {
		if model.add(pool[random.IntN(len(pool))]); i%111 == 0 {
			checkpoints = append(checkpoints, model.checkpoint())
		}
	}
	must(model.close())
	if len(model.sources.signed) == 0 || len(model.sources.executed) == 0 || model.notices == 0 {
		t.Fatalf("the log lacks a kind of measurement: %+v", model.sources)
	}

	for _, last := range checkpoints {
		s, err := openStore(config, last, func(sml.Measurement) {})
		must(err)
		must(s.close())
		if s.checkpoint() != model.checkpoint() || s.notices != model.notices || s.nodes.Size() != model.nodes.Size() || !reflect.DeepEqual(s.sources, model.sources) {
			t.Errorf("from a checkpoint of %d measurements the store differs from the model", last.Size)
		}
	}
	wrong := model.checkpoint()
	wrong.InventoryRoot[0] ^= 1
	if _, err := openStore(config, wrong, func(sml.Measurement) {}); err == nil {
		t.Error("a checkpoint of another inventory was accepted")
	}
}
