package systemd

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/coreos/go-systemd/v22/journal"
	slogjournal "github.com/systemd/slog-journal"
)

// Logger returns a logger to the journal if stderr goes there, and else to
// stderr. In the journal, the attribute run_dir is the field DENDRO_RUN_DIR.
func Logger() *slog.Logger {
	if connected, _ := journal.StderrIsJournalStream(); connected {
		if handler, err := slogjournal.NewHandler(&slogjournal.Options{ReplaceAttr: field}); err == nil {
			return slog.New(spelledOut{handler})
		}
	}
	return slog.New(slog.NewTextHandler(os.Stderr, nil))
}

// field renames an attribute, as the journal drops keys in lower case.
func field(_ []string, a slog.Attr) slog.Attr {
	a.Key = "DENDRO_" + strings.ToUpper(a.Key)
	return a
}

// spelledOut repeats a record's attributes in its message, which is all that
// journalctl shows by default.
type spelledOut struct{ slog.Handler }

func (h spelledOut) Handle(ctx context.Context, r slog.Record) error {
	for a := range r.Attrs {
		r.Message += fmt.Sprintf(" %s=%q", a.Key, a.Value.String())
	}
	return h.Handler.Handle(ctx, r)
}

func (h spelledOut) WithAttrs(attrs []slog.Attr) slog.Handler {
	return spelledOut{h.Handler.WithAttrs(attrs)}
}

func (h spelledOut) WithGroup(name string) slog.Handler {
	return spelledOut{h.Handler.WithGroup(strings.ToUpper(name))}
}
