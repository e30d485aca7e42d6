package agent

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
	"example.com/dendro/validator/reference"
)

func ranAs(name string) sml.Measurement {
	sum := sha256.Sum256([]byte(name))
	return sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: sum[:], Name: sml.Text(name)}.Measurement()
}

func byUser(uid uint32) sml.Context {
	return sml.Context{Time: time.Unix(1700000000, 0).UTC(), UID: uid, PID: 42, Parent: "sh", Unit: "cron.service"}
}

func TestFaultsSayWhoRanThemInEveryMode(t *testing.T) {
	r := newRig(t)
	ref, err := reference.Build([]sml.Item{sml.RecordItem(r.boot[0])}, []string{"/srv/"})
	r.must(err)
	rules, err := validator.NewRules(validator.Wanted{Reference: ref})
	r.must(err)
	r.start()
	var state *validator.State
	for round := range uint32(3) {
		r.agent.addWithContext(ranAs(fmt.Sprint("/tmp/", round)), byUser(round))
		r.agent.addWithContext(ranAs(fmt.Sprint("/srv/", round)), byUser(round))
		r.agent.addWithContext(ranAs("/tmp/0"), byUser(99))
		r.agent.addWithContext(sml.Notice{Code: sml.NoticeUnhashed, Text: sml.Text(fmt.Sprint("/gone/", round))}.Measurement(), byUser(round))
		r.start()
		for _, o := range []validator.Options{{}, {Fast: true}, {State: state}} {
			o.Key, o.Rules = r.key(), rules
			v, err := validator.Attest(t.Context(), r.client, o)
			r.must(err)
			files := v.Excused
			for _, f := range v.Faults {
				files = append(files, validator.File{Name: f.Name, Context: f.Context})
			}
			if len(files) != 3*int(round+1) || slices.ContainsFunc(files, func(f validator.File) bool {
				return f.Context == nil || *f.Context != byUser(uint32(f.Name[len(f.Name)-1]-'0'))
			}) {
				t.Fatalf("round %d, fast: %v: got %+v", round, o.Fast, files)
			}
			if !o.Fast {
				text, err := v.State.MarshalJSON()
				r.must(err)
				state, err = validator.ParseState(text)
				r.must(err)
			}
		}
	}
	from := validator.Options{State: state, Rules: rules}.Cursor()
	if e, err := r.client.Quote(t.Context(), sml.QuoteRequest{Nonce: []byte{1}, From: from}); err != nil || len(e.Context) > 0 {
		t.Errorf("evidence without measurements has context, or %v", err)
	}
}

// storeIn opens the log in dir, which has no checkpoint.
func storeIn(t *testing.T, dir string) *store {
	s, err := openStore(Config{RunDir: dir, inject: func(string) error { return nil }}, sml.Checkpoint{}, func(sml.Measurement) {})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func usersOf(t *testing.T, s *store) (uids []uint32) {
	if err := s.close(); err != nil {
		t.Fatal(err)
	}
	for record := range sml.ReadContexts(s.contexts.dir).Records() {
		uids = append(uids, record.Context().UID)
	}
	return uids
}

func TestDamagedContextLosesOnlyContext(t *testing.T) {
	for seed := range uint64(100) {
		random, dir := rand.New(rand.NewPCG(seed, 12)), t.TempDir()
		s := storeIn(t, dir)
		for i := range uint32(10) {
			s.addWith(ranAs(fmt.Sprint("/", i)), new(byUser(i)))
		}
		want, path := s.checkpoint(), filepath.Join(dir, rundir.Context)
		all := usersOf(t, s)
		data, _ := os.ReadFile(path)
		at := random.IntN(len(data))
		intact := (at - len(rundir.Format(rundir.Context).Header())) / (len(s.contexts.records) / len(all))
		if data[at] ^= 1 << random.IntN(8); seed%2 == 0 {
			data = data[:at]
		}
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		s = storeIn(t, dir)
		got := s.checkpoint()
		s.addWith(ranAs("/later"), new(byUser(99)))
		if uids := usersOf(t, s); got != want || len(uids) > 10 || len(uids) <= intact || !slices.Equal(uids[:intact], all[:intact]) || !slices.Contains(uids, 99) {
			t.Fatalf("seed %d, byte %d: got the users %v", seed, at, uids)
		}
	}
}

// A kill between the two writes leaves context of a measurement that the log lacks.
func TestContextAheadOfTheLogIsDropped(t *testing.T) {
	dir := t.TempDir()
	s := storeIn(t, dir)
	s.addWith(ranAs("/kept"), new(byUser(1)))
	_ = s.sync()
	s.inject = func(string) error { return os.ErrClosed }
	s.addWith(ranAs("/lost"), new(byUser(2)))
	_ = s.close()
	s = storeIn(t, dir)
	s.addWith(ranAs("/lost"), new(byUser(3)))
	if uids := usersOf(t, s); !slices.Equal(uids, []uint32{1, 3}) {
		t.Errorf("got the users %v", uids)
	}
}

func TestFloodOfContextIsBounded(t *testing.T) {
	s, long := storeIn(t, t.TempDir()), sml.Text(strings.Repeat("x", 1000))
	const flood = 4000
	for i := range 2 * flood { // First a user, and then root.
		who := sml.Context{Time: time.Unix(1, 0), UID: uint32(1 - i/flood), Parent: long, Unit: long, Container: long, Pod: long}
		if s.addWith(ranAs(fmt.Sprint("/", i)), &who); i == flood-1 {
			s.addWith(ranAs("/other"), new(byUser(7)))
		}
	}
	if size := len(s.contexts.records); !slices.Contains(usersOf(t, s), 7) || size > sml.MaxContexts || size < sml.MaxContexts-2000 || s.tree.Size() != 2*flood+1 {
		t.Errorf("got %d bytes of context for %d measurements", size, s.tree.Size())
	}
}
