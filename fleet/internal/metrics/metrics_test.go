package metrics_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/alert"
	"example.com/dendro/fleet/internal/metrics"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
	"example.com/dendro/fleet/internal/watch"
)

const rulesFile = "../../../packaging/fleet/alerts.yml"

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := exec.Command("promtool", args...)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("promtool %s: %v\n%s", args, err, out)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	ok(t, err)
	return string(text)
}

// fleet has an alert that has waited an hour for a webhook. Nothing is sent.
func fleet(t *testing.T, url string) (s *store.Store, scrape func() string) {
	t.Helper()
	s, err := store.Open(t.Context(), url)
	ok(t, err)
	t.Cleanup(func() { s.Close() })
	sender, err := alert.New(t.Context(), alert.Config{Store: s, URLs: []string{"https://me:hunter2@chat.invalid/hunter2"}})
	ok(t, err)
	ok(t, s.Raise(t.Context(), store.Alert{Kind: "rules", Message: "broken", At: time.Now().Add(-time.Hour)}))
	handler := metrics.Handler(metrics.Config{Store: s, Alerts: sender, Watch: func() watch.Stats {
		return watch.Stats{Hosts: 1, Connected: 2, Verdicts: 3, Changes: 4, Failures: 5, Hints: 6, Refused: 7, Waiting: 8, Unrecorded: 9}
	}})
	return s, func() string {
		reply := httptest.NewRecorder()
		handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		if reply.Code != http.StatusOK {
			t.Fatalf("status %d: %s", reply.Code, reply.Body)
		}
		return reply.Body.String()
	}
}

func wantLines(t *testing.T, text string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(text, "\ndendro_fleet_"+line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
}

func TestFigures(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		s, scrape := fleet(t, url)
		_, err := s.AddHost(t.Context(), store.Host{Name: "web-17", Key: []byte("key")})
		ok(t, err)
		text := scrape()
		wantLines(t, text, `hosts{state="good"} 0`, `hosts{state="bad"} 0`, `hosts{state="silent"} 1`, "database_up 1",
			"server_hosts 1", "server_connections 2", "verdicts_total 3", "verdicts_recorded_total 4", "attestation_failures_total 5",
			"hints_total 6", "peers_refused_total 7", "attestations_waiting 8", "verdicts_unrecorded 9",
			`webhook_backlog{webhook="1:chat.invalid"} 1`)
		for _, private := range []string{"hunter2", "web-17"} {
			if strings.Contains(text, private) {
				t.Errorf("the metrics show %s", private)
			}
		}

		ok(t, s.Close())
		text = scrape()
		wantLines(t, text, "database_up 0", "server_hosts 1")
		if strings.Contains(text, "dendro_fleet_hosts") || strings.Contains(text, "webhook_backlog") {
			t.Errorf("figures come from a database that is down:\n%s", text)
		}
	})
}

func TestRules(t *testing.T) {
	const tests = "testdata/alerts_test.yml"
	promtool(t, "", "check", "rules", rulesFile)
	promtool(t, "", "test", "rules", tests)
	for _, rule := range regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(read(t, rulesFile), -1) {
		if !strings.Contains(read(t, tests), "alertname: "+rule[1]+"\n") {
			t.Errorf("no test makes %s fire", rule[1])
		}
	}
}

func TestNames(t *testing.T) {
	_, scrape := fleet(t, storetest.SQLite(t))
	text := scrape()
	promtool(t, text, "check", "metrics")
	named := regexp.MustCompile(`dendro_fleet_\w+(\{.*?\})?`).FindAllString(read(t, rulesFile), -1)
	if len(named) == 0 {
		t.Fatal("the rules name no metric")
	}
	for _, name := range named {
		if !strings.Contains(text, "\n"+name+" ") && !strings.Contains(text, "\n"+name+"{") {
			t.Errorf("the rules name %s, which is not served", name)
		}
	}
	manual := read(t, "../../../docs/reference/fleet.md")
	for _, served := range regexp.MustCompile(`# TYPE dendro_fleet_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(manual, "`"+served[1]+"`") {
			t.Errorf("the manual lacks %s", served[1])
		}
	}
}
