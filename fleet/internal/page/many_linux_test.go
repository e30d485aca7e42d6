//go:build manual

package page_test

import (
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/fleet/internal/simulate"
)

var hostCount = flag.Int("hosts", 20_000, "measure the page with this many hosts")

// opening is a script that opens a view, and leaves the milliseconds until it is drawn in window.took.
const opening = `(window.took = 0, (began => {
	const watcher = new MutationObserver(() => {
		if (!$(%q)) return;
		watcher.disconnect();
		requestAnimationFrame(() => setTimeout(() => window.took = performance.now() - began));
	});
	watcher.observe($("#app"), {childList: true, subtree: true});
	location.hash = %q;
})(performance.now()))`

// BenchmarkViews times the views of a fleet in which one host in 40 has run the same unknown file.
func BenchmarkViews(b *testing.B) {
	w := newWorld(b, io.Discard)
	hosts, bad := make([]*simulate.Host, *hostCount), 0
	for i := range hosts {
		if hosts[i] = w.add(fmt.Sprintf("host%06d", i)); i%40 == 0 {
			hosts[i].Run("/tmp/stray")
			bad++
		}
		hosts[i].LeastPause = 2 * time.Second
	}
	// Each host takes two open files here, so they dial in turns. The server is idle by the end.
	for turn := range slices.Chunk(hosts, 1000) {
		stop := simulate.DialAll(b.Context(), turn, w.url())
		for slices.ContainsFunc(turn, func(h *simulate.Host) bool {
			return must(api.Get[api.Host](b.Context(), w.server, "/v1/hosts/"+h.Name)).Checked == nil
		}) {
			time.Sleep(time.Second)
		}
		stop()
	}
	w.logIn(adminToken)
	w.want(counts, w.eval(fmt.Sprintf(`[%d, 0, %d].map(n => n.toLocaleString("en")).join("|")`, bad, len(hosts)-bad)))
	fault := w.eval(`$("#faults td a").hash`)
	for _, view := range [][3]string{
		{"hosts", "hosts", "#hosts td"}, {"search", "hosts?search=" + hosts[len(hosts)-1].Name, "#hosts td"},
		{"fault", fault, "#sightings td"}, {"host", "host?name=" + hosts[0].Name, ".timeline"},
	} {
		b.ReportMetric(w.median(view[1], view[2]), view[0]+"-ms")
	}
}

// median opens a view again and again, until the selector finds something in it.
func (w *world) median(view, selector string) float64 {
	times := make([]float64, 11)
	for i := range times {
		w.open("joins")
		w.want(`texts(".empty")`, "No host is waiting.")
		w.eval(fmt.Sprintf(opening, selector, view))
		w.want(`window.took > 0`, "true")
		times[i] = must(strconv.ParseFloat(w.eval(`window.took`), 64))
	}
	slices.Sort(times)
	return times[len(times)/2]
}
