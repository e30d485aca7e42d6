package report

import (
	"fmt"
	"strings"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func host(name string, v validator.Verdict) Host {
	return Host{Name: name, Verdict: &Attested{Verdict: &v}}
}

func fleet(hosts []Host) string {
	var out strings.Builder
	Fleet(&out, Tally(hosts), Style{})
	return out.String()
}

func TestFleet(t *testing.T) {
	slept := validator.Notice{Code: "resumed", Text: "slept"}
	hosts := []Host{
		host("a", validator.Verdict{
			OK: true, Assurance: sml.Open, FellFrom: sml.Sealed, Excused: []validator.File{{Name: "/srv/\njob"}},
			Notices: []validator.Notice{slept, slept}, Limits: []string{"Shared."},
		}),
		host("b", validator.Verdict{
			Assurance: sml.Open, Faults: []validator.Fault{{Name: "/1", Executed: true}, {Name: "/2"}, {Name: "/3"}, {Name: "/4"}},
			Notices: []validator.Notice{{Code: "lost", Text: "\x1b[2J", Fails: true}}, Limits: []string{"Shared.", "Rare."},
		}),
		host("c", validator.Verdict{Assurance: sml.Open, Blind: true}),
		{Name: "d", Error: "no\nroute"},
	}
	hosts[2].Error = "not saved"
	const want = `HOST  VERDICT  ASSURANCE  MEASUREMENTS  FINDINGS
a     PASS     open                  0  1 executed file excused: /srv/\x0ajob; fell from sealed
b     FAIL     open                  0  4 faults (1 executed), 1 failing notice: /1, /2, /3, …
c     FAIL     open                  0  no file was measured; not saved
d     ERROR                             no route

Notices from the agents
  lost: \x1b[2J (fails the verdict)
    on 1 host: b
  resumed: slept
    on 1 host: a

Limits
  Rare.
    on 1 host: b
  Shared.
    on 2 hosts: a, b

1 passed, 2 failed, 1 could not be judged
`
	if got := fleet(hosts); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestFleetSaysOnceWhatHostsShare(t *testing.T) {
	hosts := make([]Host, 500)
	for i := range hosts {
		hosts[i] = host(fmt.Sprint("web", i), validator.Verdict{
			OK: true, Limits: []string{"Shared.", fmt.Sprintf("The first %d are open.", i)},
			Notices: []validator.Notice{{Code: "resumed", Text: sml.Text(fmt.Sprint("slept ", i))}},
		})
	}
	_, got, _ := strings.Cut(fleet(hosts), "\n\n")
	const want = `Notices from the agents
  resumed: slept 0
    on every host; this example is from web0, and --json gives each

Limits
  Shared.
    on every host
  The first 0 are open.
    on every host; this example is from web0, and --json gives each

500 passed, 0 failed, 0 could not be judged
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}

	for i := range 1000 {
		hosts[7].Verdict.Notices = append(hosts[7].Verdict.Notices, validator.Notice{Code: sml.Text(fmt.Sprint("code", i))})
	}
	if got := fleet(hosts); !strings.Contains(got, "and 961 more") || strings.Count(got, "\n") > 600 {
		t.Errorf("one host's notices flood the table: %d lines", strings.Count(got, "\n"))
	}
}
