package history

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/format/bulk"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

var update = flag.Bool("update", false, "write the golden files")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// host is a machine, and what a server would keep of it.
type host struct {
	*et.Machine
	group    *rules.Group
	approved []string
	lie      func(*sml.Evidence)

	state  *validator.State
	chain  [][]byte
	blobs  map[string][]byte
	record store.Evidence
}

const oddPattern = `/tmp/it's_\$\(odd\),_"very"\.| never`

func newHost(t *testing.T, m *et.Machine) *host {
	path, list := filepath.Join(t.TempDir(), "list"), ""
	for _, r := range append(et.Files(0, 100), must(m.Log[0].IMA())) {
		list += fmt.Sprintf("%x  %s\n", sml.RecordItem(r).Digest, sml.RecordItem(r).Name)
	}
	must(0, os.WriteFile(path, []byte(list), 0o600))
	flags := ruleflags.Flags{Files: ruleflags.Files{Policy: path, Excludes: ruleflags.Excludes{Data: []string{oddPattern}}}, Demands: ruleflags.Demands{Strict: true}}
	h := &host{Machine: m, group: must(must(rules.Load(flags, "")).Group("")), blobs: map[string][]byte{}}
	must(0, os.WriteFile(path, []byte("the rules have changed"), 0o600))
	must(0, h.group.Keep(t.Context(), func(_ context.Context, data []byte) (string, error) {
		h.blobs[fmt.Sprintf("%x", sha256.Sum256(data))] = data
		return "", nil
	}))
	return h
}

func (h *host) blob(_ context.Context, hash string) ([]byte, error) { return h.blobs[hash], nil }

// run measures files, and attests and records the machine.
func (h *host) run(records ...imalog.Record) *validator.Verdict {
	h.Measure(records...)
	h.Checkpoint()
	o := h.group.Options(h.Key.Public(), h.state)
	o.Nonce, o.Approved = fmt.Append(nil, "nonce ", len(h.chain)), h.approved
	e := must(h.Quote(context.Background(), sml.QuoteRequest{Nonce: o.Nonce, From: o.Cursor()}))
	if e.From != nil && e.Boot != nil {
		e.Boot.Firmware, e.Boot.Systemd = nil, nil
	}
	if h.lie != nil {
		h.lie(e)
	}
	v := must(validator.Audit(e, o))
	pieces := [][]byte{must(Piece(bulk.Of(e), v))}
	if !IsWhole(e) {
		pieces = slices.Concat(h.chain, pieces)
	}
	key := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(h.Key.Public()))})
	h.record = store.Evidence{Key: key, Pieces: pieces, Nonce: o.Nonce, Rules: h.group.Description}
	if v.State != nil {
		h.state, h.chain = v.State, pieces
	} else if h.state != nil {
		h.record.StateBefore = must(h.state.MarshalJSON())
	}
	return v
}

// execute logs that a file ran, and has the agent say who ran it.
func (h *host) execute(r imalog.Record) {
	item, index := sml.RecordItem(r), uint64(len(h.Log))
	h.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: item.Algorithm, Digest: item.Digest, Name: sml.Text(item.Name)}.Measurement())
	h.lie = func(e *sml.Evidence) {
		e.Context, h.lie = sml.Contexts(sml.NewContextRecord(index, item.Key(), sml.Context{UID: 1234, Parent: "sh"})), nil
	}
}

func essence(v *validator.Verdict) string {
	return string(must(json.Marshal([]any{v.OK, v.Assurance, v.Measurements, v.Faults, v.Approved, v.Tamper, v.Notices})))
}

func booted() *et.Machine {
	return et.Booted(1, must(eventlog.Parse(must(os.ReadFile("../../../internal/boot/eventlog/testdata/uki-a/binary_bios_measurements")), nil)))
}

func TestVerifyReachesTheRecordedVerdict(t *testing.T) {
	bin, stray := t.TempDir(), et.File("/opt/\xffstray\n", "stray")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", bin, "example.com/dendro/cmd/dendro").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	alter := func(e *sml.Evidence) { last := e.Measurements[len(e.Measurements)-1]; last[len(last)-8]++ }
	for name, c := range map[string]struct {
		ok   bool
		then func(h *host)
	}{
		"good":     {true, func(h *host) { h.Measure(et.File(`/tmp/it's $(odd), "very".log`, "data")) }},
		"faulty":   {false, func(h *host) { h.execute(stray); h.run() }},
		"approved": {true, func(h *host) { h.execute(stray); h.run(); h.approved = []string{sml.RecordItem(stray).DigestText()} }},
		"withdrawn": {false, func(h *host) {
			h.approved = []string{sml.RecordItem(stray).DigestText()}
			h.run(stray)
			h.approved = nil
		}},
		"altered piece":      {false, func(h *host) { h.lie = alter }},
		"altered whole":      {false, func(h *host) { h.lie, h.state = alter, nil }},
		"altered tree":       {false, func(h *host) { h.lie = func(e *sml.Evidence) { e.Tree[0]++ } }},
		"altered step":       {false, func(h *host) { h.lie = func(e *sml.Evidence) { e.Steps[0].Written = make([]sml.Hash, 3) } }},
		"good after tamper":  {true, func(h *host) { h.lie = alter; h.run(et.Files(30, 31)...); h.lie = nil }},
		"wiped":              {false, func(h *host) { h.Wipe() }},
		"rebooted":           {true, func(h *host) { h.run(stray); h.reboot(h.Resets + 1) }},
		"rolled back":        {false, func(h *host) { h.reboot(h.Resets + 2); h.run(); h.reboot(h.Resets - 1) }},
		"fault since reboot": {false, func(h *host) { h.reboot(h.Resets + 1); h.run(); h.run(stray) }},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHost(t, et.New(1))
			h.run(et.Files(0, 10)...)
			h.run(et.Files(10, 20)...)
			c.then(h)
			recorded := h.run(et.Files(20, 22)...)
			if recorded.OK != c.ok {
				t.Fatalf("the recorded verdict is %s", essence(recorded))
			}
			var archive bytes.Buffer
			must(0, Export(t.Context(), &archive, h.record, h.blob))
			cmd := exec.CommandContext(t.Context(), "sh", "-c", `tar -xzf - && ./verify.sh --json`)
			var stderr bytes.Buffer
			cmd.Dir, cmd.Stdin, cmd.Stderr, cmd.Env = t.TempDir(), &archive, &stderr, append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"))
			out, err := cmd.Output()
			var offline validator.Verdict
			if json.Unmarshal(out, &offline) != nil || essence(&offline) != essence(recorded) || (err == nil) != c.ok {
				t.Errorf("offline: %s, %v, %s\nrecorded: %s", essence(&offline), err, &stderr, essence(recorded))
			}
		})
	}
}

func (h *host) reboot(resets uint32) {
	h.Machine = et.Bare(1)
	h.Resets = resets
	h.Wipe()
	h.Measure(h.BootAggregate(10))
}

func TestJoinGivesWhatTheHostWouldHaveSent(t *testing.T) {
	h := newHost(t, booted())
	for i := range 12 { // The forest turns into a chain.
		h.run(et.Files(5*i, 5*i+5)...)
	}
	got, want := must(Join(h.record.Pieces)), h.Evidence(h.record.Nonce)
	if want.Quote = got.Quote; !bytes.Equal(must(json.Marshal(got)), must(json.Marshal(want))) || len(got.Boot.Firmware) == 0 {
		t.Error("the joined evidence differs from the whole")
	}
	p := h.record.Pieces
	for name, pieces := range map[string][][]byte{"none": nil, "no start": p[1:], "gap": {p[0], p[2]}, "twice": {p[0], p[1], p[1]}, "cut": {p[0][:99]}, "later": {{2}}} {
		if _, err := Join(pieces); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestPiecesAreSmall(t *testing.T) {
	h := newHost(t, et.New(1))
	h.run(et.Files(0, 2000)...)
	h.run(et.Files(2000, 2001)...)
	whole, next := len(h.chain[0]), len(h.chain[1])
	if t.Logf("2,000 measurements take %d bytes, and one more %d", whole, next); whole > 2000*45 || next > 1300 {
		t.Fail()
	}
}

func TestJoinIsBounded(t *testing.T) {
	// Empty measurements pack into nothing, and each still takes memory.
	piece := must(Piece(bulk.Of(&sml.Evidence{Measurements: make([]sml.Measurement, 100_000)}), &validator.Verdict{}))
	if _, err := Join(slices.Repeat([][]byte{piece}, 100)); !errors.Is(err, ErrTooLarge) {
		t.Errorf("many pieces: %v", err)
	}
	p := must(readSizes(piece))
	for name, sizes := range map[string][2]uint64{"weight": {p.size, p.size}, "size": {p.weight, 100}, "huge": {1 << 62, 1 << 61}} {
		if _, err := Join([][]byte{append(binary.AppendUvarint(binary.AppendUvarint([]byte{pieceVersion}, sizes[0]), sizes[1]), p.frame...)}); err == nil {
			t.Errorf("a false %s was believed", name)
		}
	}
	far := must(Piece(bulk.Of(&sml.Evidence{From: &sml.Cursor{Measurements: 1 << 60}}), &validator.Verdict{}))
	if _, err := Join([][]byte{piece, far}); !errors.Is(err, errGap) {
		t.Errorf("a false cursor: %v", err)
	}
}

func TestExportWritesNothingWithoutItsRules(t *testing.T) {
	h := newHost(t, et.New(1))
	h.run()
	clear(h.blobs)
	var archive bytes.Buffer
	if err := Export(t.Context(), &archive, h.record, h.blob); err == nil || archive.Len() > 0 {
		t.Errorf("got %v and %d bytes", err, archive.Len())
	}
}

const golden = "testdata/version1.json"

func TestVersion1StillReads(t *testing.T) {
	h := newHost(t, et.New(1))
	if *update {
		h.run(et.Files(0, 3)...)
		h.run(et.File("/opt/stray", "stray"))
		r := h.record
		must(0, os.WriteFile(golden, must(json.Marshal(map[string]any{"Key": r.Key, "Pieces": r.Pieces, "Nonce": r.Nonce, "Rules": r.Rules})), 0o600))
	}
	var e store.Evidence
	must(0, json.Unmarshal(must(os.ReadFile(golden)), &e))
	o := h.group.Options(must(validator.ParseKey(e.Key)), nil)
	o.Nonce = e.Nonce
	if v := must(validator.Audit(must(Join(e.Pieces)), o)); len(v.Tamper) > 0 || len(v.Faults) != 1 || v.Measurements != 5 {
		t.Error(essence(v))
	}
	if got, want := must(rules.ParseDescription(e.Rules)), must(rules.ParseDescription(h.group.Description)); !slices.Equal(got, want) || len(got) != 3 {
		t.Errorf("the rules are %v, want %v", got, want)
	}
}

func FuzzJoin(f *testing.F) {
	var e store.Evidence
	must(0, json.Unmarshal(must(os.ReadFile(golden)), &e))
	f.Add(e.Pieces[0], e.Pieces[1])
	f.Fuzz(func(t *testing.T, first, second []byte) {
		if e, err := Join([][]byte{first, second}); err == nil && !IsWhole(e) {
			t.Error("the joined evidence is not whole")
		}
	})
}
