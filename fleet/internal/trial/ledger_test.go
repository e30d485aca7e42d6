//go:build linux

package trial

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

// ledger knows what each host has truly done, and holds the fleet's reports against that as they come.
type ledger struct {
	mu       sync.Mutex
	accounts map[string]*account
	broken   []string
	// repeats counts the alerts that came again.
	repeats int
}

type account struct {
	// truth has the stray programs of the present boot, after each thing that the host did.
	truth [][]string
	// alerted and shown are the places in truth that the webhook and the API have reached.
	alerted, shown int
	alerts         []store.Alert
	checked        time.Time
}

func (l *ledger) account(host string) *account {
	if l.accounts == nil {
		l.accounts = map[string]*account{}
	}
	if l.accounts[host] == nil {
		l.accounts[host] = &account{truth: [][]string{nil}}
	}
	return l.accounts[host]
}

func (l *ledger) breach(host, format string, args ...any) {
	l.broken = append(l.broken, host+": "+fmt.Sprintf(format, args...))
}

// advance moves a place in the truth to the next that has these faults.
func (l *ledger) advance(host string, place *int, state string, faults []validator.Fault) {
	var names []string
	for _, f := range faults {
		names = append(names, string(f.Name))
	}
	slices.Sort(names)
	rest := l.account(host).truth[*place:]
	if step := slices.IndexFunc(rest, func(strays []string) bool { return slices.Equal(strays, names) }); step < 0 {
		l.breach(host, "moved backwards to %q, from the start of %q", names, rest)
	} else {
		*place += step
	}
	if state != string(store.Silent) && (state == string(store.Bad)) != (len(names) > 0) {
		l.breach(host, "is %s with the faults %q", state, names)
	}
}

func (l *ledger) heard(alert store.Alert) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if alert.Kind == "late" {
		return // A server that has lost the host may say what it saw. That is no change of state.
	}
	a := l.account(alert.Host)
	if len(a.alerts) > 0 {
		switch last := a.alerts[len(a.alerts)-1]; {
		case alert.ID == last.ID:
			l.repeats++ // At least once.
			return
		case alert.Change <= last.Change:
			l.breach(alert.Host, "the alert of change %d came after that of %d", alert.Change, last.Change)
		case alert.Previous != last.State:
			l.breach(alert.Host, "an alert is lost between %s and %s", last.State, alert.Previous)
		}
	}
	a.alerts = append(a.alerts, alert)
	l.advance(alert.Host, &a.alerted, string(alert.State), alert.Faults)
}

// shown takes what the API says. The request must have begun after the last one ended.
func (l *ledger) shown(host api.Host) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.account(host.Name)
	l.advance(host.Name, &a.shown, host.State, host.Faults)
	if host.Checked == nil || host.Checked.Before(a.checked) {
		l.breach(host.Name, "was checked at %v, and later at %v", a.checked, host.Checked)
	} else {
		a.checked = *host.Checked
	}
}

// next notes what a host does next: it runs the program that is returned, or it
// reboots. It does nothing if it is due to reboot and has faults that are not yet
// reported, since no fleet could learn of those afterwards.
func (l *ledger) next(host string) (stray string, reboot bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.account(host)
	last := len(a.truth) - 1
	if len(a.truth[last]) < 3 {
		stray = fmt.Sprintf("/tmp/%s/stray-%04d", host, len(a.truth))
		a.truth = append(a.truth, append(slices.Clone(a.truth[last]), stray))
	} else if reboot = a.alerted == last; reboot {
		a.truth = append(a.truth, nil)
	}
	return stray, reboot
}

// settled returns an error unless the webhook and the API have caught up with the
// host, and each change in its history since it first was good has had its alert.
func (l *ledger) settled(host api.Host, history []api.Change) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.account(host.Name)
	if last := len(a.truth) - 1; a.alerted != last || a.shown != last || host.State == string(store.Silent) {
		return fmt.Errorf("%s is %s (%s); of its steps %q the webhook has %d and the API %d", host.Name, host.State, host.Trouble, a.truth, a.alerted, a.shown)
	}
	for _, change := range history[:len(history)-1] {
		if !slices.ContainsFunc(a.alerts, func(alert store.Alert) bool { return alert.Change == change.ID }) {
			return fmt.Errorf("%s: change %d, to %s, has had no alert", host.Name, change.ID, change.State)
		}
	}
	return nil
}

func TestTheLedgerNoticesEachBreach(t *testing.T) {
	bad := store.Findings{Faults: []validator.Fault{{Name: "/tmp/a/stray-0001"}}}
	first := store.Alert{ID: "1", Host: "a", Change: 5, Previous: store.Good, State: store.Bad, Findings: bad}
	for want, second := range map[string]store.Alert{
		"":           first,
		"backwards":  {Host: "a", Change: 6, Previous: store.Bad, State: store.Good},
		"came after": {Host: "a", Change: 4, Previous: store.Bad, State: store.Silent, Findings: bad},
		"is lost":    {Host: "a", Change: 7, Previous: store.Silent, State: store.Bad, Findings: bad},
		"is good":    {Host: "a", Change: 6, Previous: store.Bad, State: store.Good, Findings: bad},
	} {
		var l ledger
		l.next("a")
		l.heard(first)
		l.heard(second)
		if got := strings.Join(l.broken, "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
