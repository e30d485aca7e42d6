package fleet

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"example.com/dendro/fleet/internal/simulate"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){program: func() {
		ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		os.Exit(Main(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	}})
}

// TestScripts runs testdata/script/*.txtar with dendro and dendro-fleet on the PATH. Each script has
// a policy in the file policy, and a webhook at $WEBHOOK that appends to the file alerts.
func TestScripts(t *testing.T) {
	bin := t.TempDir()
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", bin, "../cmd/dendro").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	image := simulate.NewImage(3)
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			sockets, err := os.MkdirTemp("", "run") // The script's own folder is too long for a socket's address.
			if err != nil {
				return err
			}
			alerts, err := os.OpenFile(filepath.Join(env.WorkDir, "alerts"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
			if err != nil {
				return err
			}
			webhook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(alerts, r.Body) }))
			env.Defer(func() {
				webhook.Close()
				_, _ = alerts.Close(), os.RemoveAll(sockets)
			})
			env.Setenv("PATH", bin+":"+env.Getenv("PATH"))
			env.Setenv("SOCKETS", sockets)
			env.Setenv("WEBHOOK", webhook.URL)
			env.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
			env.Values["hosts"] = map[string]*simulate.Host{}
			return os.WriteFile(filepath.Join(env.WorkDir, "policy"), image.Policy(), 0o600)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// host NAME boots one in $SOCKETS/NAME, and writes its key to NAME.pem.
			"host": func(ts *testscript.TestScript, _ bool, args []string) {
				host := image.Host(args[0])
				ts.Value("hosts").(map[string]*simulate.Host)[host.Name] = host
				ts.Check(host.Listen(t.Context(), filepath.Join(ts.Getenv("SOCKETS"), host.Name)))
				ts.Check(os.WriteFile(ts.MkAbs(host.Name+".pem"), host.Key(), 0o600))
			},
			// runs NAME PROGRAM has a host run a program, in whose name ^[ is an escape.
			"runs": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Value("hosts").(map[string]*simulate.Host)[args[0]].Run(strings.ReplaceAll(args[1], "^[", "\x1b"))
			},
			"await": await,
		},
	})
}

// await VARIABLE REGEXP PROGRAM [ARG...] runs a program until it prints a match,
// and keeps the last group of that in the variable.
func await(ts *testscript.TestScript, _ bool, args []string) {
	want := regexp.MustCompile("(?m)" + args[1])
	for end := time.Now().Add(time.Minute); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		_ = ts.Exec(args[2], args[3:]...)
		if match := want.FindStringSubmatch(ts.ReadFile("stdout")); match != nil {
			ts.Setenv(args[0], match[len(match)-1])
			return
		}
	}
	ts.Fatalf("it never printed %s", args[1])
}
