package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

// statusTimeout is how long the daemon may take to give its status.
const statusTimeout = 10 * time.Second

// daemon is what dendrod says, through its socket and in its log.
type daemon struct {
	err, logErr error
	status      sml.Status
	// notices holds the latest text of each code.
	notices map[sml.NoticeCode]sml.Text
}

func askDaemon(ctx context.Context, dir string) (d daemon) {
	c := client.New(dir)
	defer c.Close()
	brief, cancel := context.WithTimeoutCause(ctx, statusTimeout, fmt.Errorf("dendrod did not answer in %v", statusTimeout))
	defer cancel()
	if d.status, d.err = c.Status(brief); d.status.Notices > 0 {
		d.notices, d.logErr = readNotices(ctx, dir)
	}
	return d
}

func readNotices(ctx context.Context, dir string) (map[sml.NoticeCode]sml.Text, error) {
	log, err := sml.OpenReader(dir)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	notices := map[sml.NoticeCode]sml.Text{}
	for ctx.Err() == nil {
		m, err := log.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return notices, err
		}
		if m.Kind() == sml.KindNotice {
			n, err := m.Notice()
			if err != nil {
				return notices, err
			}
			notices[n.Code] = n.Text
		}
	}
	return notices, ctx.Err()
}

func (e *exam) hasSlept() bool {
	if e.chip == nil {
		return false
	}
	counts, err := e.chip.Counts()
	return err == nil && counts.Restart > 0
}

func (e *exam) checkDaemon() Finding {
	const journal = "`journalctl -b -u dendro`"
	d, s := e.daemon, e.daemon.status
	if d.err != nil {
		return failed(d.err, "run `systemctl restart dendro`; if it does not start, "+journal+" says why")
	}
	for _, failing := range []struct {
		code sml.NoticeCode
		fix  string
	}{
		{sml.NoticeFull, "raise `max_size` in " + e.file + ", or make room in " + e.config.RunDir},
		{sml.NoticeLost, "raise `exec_buffer` in " + e.file},
		{sml.NoticeUnreadable, "check `ima_log` in " + e.file},
	} {
		if text, seen := d.notices[failing.code]; seen {
			return found(Fail, "earlier in this boot: "+string(text), failing.fix+"; verdicts fail until a reboot")
		}
	}
	switch {
	case strings.Contains(string(s.Trouble), tpm.ErrPassword.Error()):
		return found(Fail, string(s.Trouble), e.set(`endorsement_password_file = "FILE"`))
	case s.Trouble != "":
		return found(Fail, string(s.Trouble), "the daemon retries by itself; if this lasts, see "+journal)
	case d.logErr != nil:
		return failed(d.logErr, "reboot, which starts a new log")
	case s.Assurance == sml.Sealed && e.keyIsIn(tpm.Owner):
		return found(Warn, "running, and sealed: "+string(s.AssuranceReason), "give the daemon the endorsement hierarchy's password, and reboot")
	case s.Assurance == sml.Sealed && e.hasSlept() && s.Epoch == 1:
		return found(Warn, "running, and sealed: "+string(s.AssuranceReason), "reboot, and start the daemon before the machine sleeps")
	case s.Assurance == sml.Sealed:
		return found(Warn, "running, sealed and not anchored: "+string(s.AssuranceReason),
			"give IMA a rule for MMAP_CHECK, or set `anchor` in "+e.file+" to an unused PCR; then reboot")
	case s.AssuranceReason != "":
		return good("running, with %d measurements, at level %s: %s", s.Measurements, string(s.Assurance), string(s.AssuranceReason))
	}
	return good("running, with %d measurements, at level %s", s.Measurements, string(s.Assurance))
}
