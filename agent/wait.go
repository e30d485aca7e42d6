package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"
)

// maxWait is how long a client waits for a checkpoint before it must ask again.
const maxWait = 2 * time.Minute

// checkpointCount is both the request and the reply of /v1/wait.
type checkpointCount struct {
	Checkpoints uint64 `json:"checkpoints"`
}

// serveWait answers once the number of checkpoints is not the client's. It needs
// no turn at the TPM.
//
// The reply's header goes out at once. A client that has read it can end the wait
// by sending its next request, and so needs only one stream. A request that came
// sooner might lie unnoticed in the server's buffer.
func (a *Agent) serveWait(w http.ResponseWriter, r *http.Request) {
	var known checkpointCount
	if err := json.NewDecoder(r.Body).Decode(&known); err != nil {
		fail(w, http.StatusBadRequest, fmt.Errorf(`%w: want {"checkpoints": N}: %w`, errRequest, err))
		return
	}
	c := r.Context().Value(callerKey{}).(caller)
	spoke := c.nextRead()
	w.Header().Set("Content-Type", "application/json")
	if http.NewResponseController(w).Flush() != nil {
		return
	}
	c.all.change(c.stall) // Those who wait must not shut out those who ask.
	ctx, cancel := context.WithTimeout(r.Context(), maxWait)
	defer cancel()
	count := a.awaitCheckpoint(ctx, known.Checkpoints, spoke)
	_ = json.NewEncoder(replyWriter{w}).Encode(checkpointCount{count}) // A client that hung up needs no answer.
}

func (a *Agent) awaitCheckpoint(ctx context.Context, known uint64, stop <-chan struct{}) uint64 {
	for {
		v := a.view.Load()
		if v.forest.Checkpoints != known {
			return v.forest.Checkpoints
		}
		select {
		case <-v.replaced:
		case <-stop:
			return known
		case <-ctx.Done():
			return known
		}
	}
}
