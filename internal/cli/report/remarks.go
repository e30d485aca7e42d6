package report

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
)

// shownRemarks bounds each list below the table, since a host chooses its notices.
const shownRemarks = 40

// remark is a kind of notice or limit, with the hosts that have it.
type remark struct {
	// text is what the first host has, and varies says that the wording is not always that.
	text   string
	varies bool
	fails  bool
	hosts  []string
}

// remarkList gathers remarks in the order in which they first come.
type remarkList struct {
	all    []*remark
	byKind map[string]*remark
}

// add must get all that one host has before the next host's.
func (l *remarkList) add(host, kind, text string, fails bool) {
	r := l.byKind[kind]
	if r == nil {
		r = &remark{text: text, fails: fails}
		l.all, l.byKind[kind] = append(l.all, r), r
	}
	r.varies = r.varies || text != r.text
	if len(r.hosts) == 0 || r.hosts[len(r.hosts)-1] != host {
		r.hosts = append(r.hosts, host)
	}
}

// remarks prints each kind of notice and limit once, however many hosts share
// it. Notices are of a kind if they have one code, and limits if they differ
// only in figures.
func (p page) remarks(all *Hosts) {
	notices, limits := remarkList{byKind: map[string]*remark{}}, remarkList{byKind: map[string]*remark{}}
	figure := regexp.MustCompile(`\b\d+\b`)
	for _, h := range all.Hosts {
		if h.Verdict == nil {
			continue
		}
		for _, n := range h.Verdict.Notices {
			notices.add(h.Name, fmt.Sprint(n.Fails, n.Code), p.notice(n), n.Fails)
		}
		for _, limit := range h.Verdict.Limits {
			limits.add(h.Name, figure.ReplaceAllString(limit, "0"), limit, false)
		}
	}
	p.remarkList(p.Warn("Notices from the agents"), notices.all, len(all.Hosts))
	p.remarkList(p.Bold("Limits"), limits.all, len(all.Hosts))
}

// remarkList puts first what fails a verdict, and then what few hosts have.
func (p page) remarkList(heading string, remarks []*remark, hosts int) {
	rank := func(r *remark) int {
		if r.fails {
			return 0
		}
		return len(r.hosts)
	}
	slices.SortStableFunc(remarks, func(a, b *remark) int { return cmp.Compare(rank(a), rank(b)) })
	list(p, heading, remarks[:min(len(remarks), shownRemarks)], func(r *remark) string {
		where := Count(len(r.hosts), "host") + firstNames(r.hosts, func(name string) string { return name })
		if len(r.hosts) == hosts {
			where = "every host"
		}
		if r.varies {
			where += "; this example is from " + r.hosts[0] + ", and --json gives each"
		}
		return r.text + "\n    " + p.Dim("on "+where)
	})
	if len(remarks) > shownRemarks {
		fmt.Fprintf(p.w, "  and %d more; --json gives all\n", len(remarks)-shownRemarks)
	}
}
