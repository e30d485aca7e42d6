package link

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	// maxWait is a little more than the agent holds a request to /v1/wait.
	maxWait = 2*time.Minute + maxPause
	// minWait keeps a host that answers at once from making the fleet spin.
	minWait = time.Second
	// pollEvery is well within the time after which an agent closes an idle connection.
	pollEvery = 10 * time.Second
)

// Wait returns nil when the host says that its number of checkpoints is not this
// one, when ctx ends, or on wake. The link is then ready for the next call. An
// error means that the stream has broken.
//
// An agent without /v1/wait is asked for its status every few seconds, which
// also keeps the stream open.
func (l *Link) Wait(ctx context.Context, checkpoints uint64, wake <-chan struct{}) error {
	l.turn.Lock()
	defer l.turn.Unlock()
	if ctx.Err() != nil {
		return nil //nolint:nilerr // That is one of the wait's proper ends.
	}
	s, err := l.stream()
	if err != nil {
		return err
	}
	w := waiter{s, ctx.Done(), wake, checkpoints}
	for err == nil {
		err = w.round()
	}
	if errors.Is(err, errWaitOver) {
		return nil
	}
	return err
}

var errWaitOver = errors.New("the wait is over")

type waiter struct {
	*stream
	done, wake <-chan struct{}
	known      uint64
}

// round asks once, and returns nil when it is time to ask again.
func (w waiter) round() error {
	next := time.Now().Add(minWait)
	method, path, request := http.MethodPost, "/v1/wait", fmt.Appendf(nil, `{"checkpoints":%d}`, w.known)
	if w.released {
		next = time.Now().Add(pollEvery)
		method, path, request = http.MethodGet, "/v1/status", nil
	}
	if err := w.send(method, path, request); err != nil {
		return err
	}
	w.waitSent = true
	if err := w.await(maxPause); err != nil {
		return err
	} else if err := w.readWaitHeader(); err != nil {
		return err
	} else if err := w.await(maxWait); err != nil {
		return err
	}
	reply, err := w.readWaitBody()
	if err != nil {
		return err
	}
	w.listen()
	// A refusal has no number, and changes nothing.
	count := struct {
		Checkpoints uint64 `json:"checkpoints"`
	}{w.known}
	if json.Unmarshal(reply, &count) == nil && count.Checkpoints != w.known {
		return errWaitOver
	}
	_, err = w.sleep(time.Until(next), nil)
	return err
}

// await returns nil once more of the reply can be read.
func (w waiter) await(limit time.Duration) error {
	if w.listen(); w.waitBody == http.NoBody {
		return nil
	}
	heard, err := w.sleep(limit, w.heard)
	if err != nil {
		return err
	} else if !heard {
		return w.fail(fmt.Errorf("the host sent nothing for %v", limit))
	}
	w.heard = nil
	w.stall.Reset(maxPause)
	return w.err()
}

// sleep reports whether event came within limit.
func (w waiter) sleep(limit time.Duration, event <-chan struct{}) (bool, error) {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-event:
		return true, nil
	case <-timer.C:
		return false, nil
	case <-w.failed:
		return false, w.cause
	case <-w.done:
	case <-w.wake:
	}
	return false, errWaitOver
}

func (s *stream) readWaitHeader() error {
	response, err := s.readHeader() //nolint:bodyclose // See readHeader.
	if err != nil {
		return err
	}
	s.released = s.released || response.StatusCode == http.StatusNotFound
	s.waitSent, s.waitBody = false, response.Body
	return nil
}

func (s *stream) readWaitBody() (reply []byte, err error) {
	body := s.waitBody
	if s.waitBody = nil; body == http.NoBody {
		return nil, nil
	}
	if err := s.hear(); err != nil {
		return nil, err
	}
	if reply, err = io.ReadAll(body); err != nil {
		return nil, s.fail(fmt.Errorf("the wait for a checkpoint broke off: %w", err))
	}
	return reply, nil
}
