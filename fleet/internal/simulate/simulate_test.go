package simulate_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"example.com/dendro/agent/client"
	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func optionsFor(image *simulate.Image, h *simulate.Host) validator.Options {
	rules := must(validator.NewRules(validator.Wanted{Policy: must(policy.Parse(image.Policy(), nil))}))
	return validator.Options{Key: must(validator.ParseKey(h.Key())), Rules: rules}
}

func TestAHostIsJudgedByWhatItRan(t *testing.T) {
	image := simulate.NewImage(20)
	h, other := image.Host("a"), image.Host("b")
	l, options := link.Over(h.Pipe(t.Context())), optionsFor(image, h)
	defer l.Close()
	attest := func() *validator.Verdict {
		v := must(validator.Attest(t.Context(), l, options))
		options.State = v.State
		return v
	}
	if first, second := attest(), attest(); !first.OK || !second.OK {
		t.Fatal("a host that has only booted is bad")
	}
	h.Run("/tmp/stray")
	if v := attest(); len(v.Tamper) > 0 || len(v.Faults) != 1 || v.Faults[0].Digest != simulate.Digest("/tmp/stray") {
		t.Errorf("after a stray program: %+v", v)
	}
	if !must(validator.Attest(t.Context(), other, optionsFor(image, other))).OK {
		t.Error("the program shows on another host of the image")
	}
	h.Reboot()
	if l = link.Over(h.Pipe(t.Context())); !attest().OK {
		t.Error("the host is bad after a reboot")
	}
}

func TestEachLieIsTamper(t *testing.T) {
	image := simulate.NewImage(3)
	for _, manner := range []simulate.Manner{simulate.WrongKey, simulate.WrongNonce, simulate.Altered} {
		h := image.Host("a")
		h.Behave(manner)
		if v := must(validator.Attest(t.Context(), h, optionsFor(image, h))); len(v.Tamper) == 0 {
			t.Errorf("manner %d: %+v", manner, v)
		}
	}
}

func TestACheckpointEndsTheLongPollUnlessTheHostHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := simulate.NewImage(3).Host("a")
		l, done := link.Over(h.Pipe(t.Context())), make(chan error, 1)
		defer l.Close()
		go func() { done <- l.Wait(t.Context(), 1, nil) }()
		synctest.Wait()
		h.Behave(simulate.Hung)
		h.Run("/bin/new")
		if synctest.Wait(); len(done) > 0 {
			t.Fatal("the wait ended early:", <-done)
		}
		h.Behave(simulate.Honest)
		if synctest.Wait(); len(done) == 0 || <-done != nil {
			t.Error("the wait did not end well")
		}
	})
}

func TestAHostListensAndDialsAgain(t *testing.T) {
	h, dir, links := simulate.NewImage(3).Host("a"), t.TempDir(), make(chan *link.Link, 2)
	if err := h.Listen(t.Context(), dir); err != nil {
		t.Fatal(err)
	}
	fleet := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, l, err := link.Accept(w, r); err == nil {
			links <- l
		}
	}))
	defer fleet.Close()
	defer simulate.DialAll(t.Context(), []*simulate.Host{h}, fleet.URL)()
	check := func(key func(context.Context) ([]byte, error)) {
		if got := must(key(t.Context())); string(got) != string(h.Key()) {
			t.Errorf("got the key %s", got)
		}
	}
	check(client.New(dir).Key)
	for range 2 {
		l := <-links
		check(l.Key)
		l.Close()
	}
}
