package page_test

import (
	"context"
	"crypto/sha256"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"example.com/dendro/fleet"
	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

const (
	adminToken = "the-token-of-the-page-test-0123456789"
	patience   = time.Minute
)

// world is a real server with simulated hosts, and a tab of a real Chromium.
type world struct {
	testing.TB
	tab          context.Context
	dir, address string
	image        *simulate.Image
	server       *api.Client
	stop         func()
	log          io.Writer
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newWorld(t testing.TB, log io.Writer) *world {
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	free.Close()
	w := &world{TB: t, dir: t.TempDir(), address: free.Addr().String(), image: simulate.NewImage(40), log: log}
	w.check(os.WriteFile(filepath.Join(w.dir, "token"), []byte(adminToken), 0o600))
	w.check(os.WriteFile(filepath.Join(w.dir, "policy.json"), w.image.Policy(), 0o600))
	w.server = must(api.NewClient(w.url(), adminToken, nil))
	t.Cleanup(w.server.Close)
	w.serve()
	t.Cleanup(func() { w.stop() })

	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath("chromium"), chromedp.Flag("no-sandbox", os.Geteuid() == 0)}
	for _, flag := range strings.Fields("headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars") {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	w.tab, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	w.do(chromedp.EmulateViewport(1100, 800), chromedp.Navigate(w.url()))
	return w
}

func (w *world) url() string { return "http://" + w.address }

func (w *world) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// serve starts the server, and returns once it answers.
func (w *world) serve() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	w.stop = func() { cancel(); running.Wait() }
	running.Go(func() {
		defer cancel()
		fleet.Main(ctx, []string{
			"serve", "--interval", "1h", "--listen", w.address, "--db", filepath.Join(w.dir, "fleet.db"),
			"--token-file", filepath.Join(w.dir, "token"), "--policy", filepath.Join(w.dir, "policy.json"),
		}, strings.NewReader(""), io.Discard, w.log)
	})
	for ; ; time.Sleep(20 * time.Millisecond) {
		if _, err := api.Get[api.Summary](ctx, w.server, "/v1/summary"); err == nil || ctx.Err() != nil {
			w.check(err)
			return
		}
	}
}

// add adds a host, which is silent until it dials.
func (w *world) add(name string) *simulate.Host {
	host := w.image.Host(name)
	must(api.Send[api.Host](w.Context(), w.server, http.MethodPost, "/v1/hosts", api.NewHost{Name: name, Key: string(host.Key()), Dials: true}))
	return host
}

func (w *world) dial(hosts ...*simulate.Host) {
	w.Cleanup(simulate.DialAll(w.Context(), hosts, w.url()))
}

// execute has the agent see a program run, under a unit.
func execute(host *simulate.Host, program, unit sml.Text) {
	digest := sha256.Sum256([]byte(program))
	host.Change(func(m *evidencetest.Machine) {
		ran := sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: digest[:], Name: program}.Measurement()
		by := sml.Context{Time: time.Now(), UID: 33, PID: 4127, Parent: "sh", Unit: unit}
		m.Context = append(m.Context, sml.NewContextRecord(uint64(len(m.Log)), must(ran.Item()).Key(), by)...)
		m.Append(ran)
		m.Checkpoint()
	})
}

func (w *world) do(actions ...chromedp.Action[chromedp.Void]) {
	w.Helper()
	w.check(chromedp.Do(w.tab, actions...))
}

// helpers are in scope in each expression.
const helpers = `const $ = s => document.querySelector(s), $$ = s => [...document.querySelectorAll(s)], texts = s => $$(s).map(e => e.textContent).join("|");`

func (w *world) eval(expression string) string {
	w.Helper()
	got, err := chromedp.Run(w.tab, chromedp.Evaluate[string]("{"+helpers+"try { String("+expression+") } catch (e) { String(e) } }"))
	w.check(err)
	return got
}

// want waits until the expression has this value.
func (w *world) want(expression, want string) {
	w.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		if got := w.eval(expression); got == want {
			return
		} else if time.Now().After(deadline) {
			w.Fatalf("%s: got %q, want %q. The page says:\n%.3000s", expression, got, want, w.eval("document.body.innerText"))
		}
	}
}

// press waits for a button or link with this text, and uses it by keyboard.
func (w *world) press(label string) {
	w.Helper()
	w.want(`(e => (e.focus(), e === document.activeElement))($$("a, button").find(e => e.textContent === "`+label+`" && e.checkVisibility()))`, "true")
	w.keys("\r")
}

func (w *world) keys(text string) {
	w.Helper()
	w.do(chromedp.KeyEvent(text))
}

func (w *world) open(view string) { w.eval(`location.hash = "` + view + `"`) }

func (w *world) logIn(token string) {
	w.Helper()
	w.want(`document.activeElement.id`, "token")
	w.eval(`$("#token").value = "` + token + `"`)
	w.keys("\r")
}
