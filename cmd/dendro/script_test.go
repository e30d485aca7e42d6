//go:build linux

package main_test

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"example.com/dendro/internal/testkit/doctest"
)

// TestScripts runs testdata/script/*.txtar with the three real programs on
// the PATH, the module's test data in $TESTDATA, and the manual's commands as
// shell scripts in $README and $TUTORIAL. To add a test, add a script; to add a
// command for scripts, add a line to scriptCommands.
func TestScripts(t *testing.T) {
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	bin := buildPrograms(t, root)
	readme, tutorial := commandsOf(t, "../../README.md"), commandsOf(t, "../../docs/tutorial.md")
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		Cmds:                scriptCommands(),
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", bin+":"+env.Getenv("PATH"))
			env.Setenv("TESTDATA", filepath.Join(root, "testdata"))
			env.Setenv("BOOTS", filepath.Join(root, "internal/boot/eventlog/testdata"))
			env.Setenv("README", readme)
			env.Setenv("TUTORIAL", tutorial)
			env.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
			env.Values[worldKey{}] = &world{jobs: map[string]*job{}}
			return nil
		},
	})
}

// commandsOf writes what a page has its reader type on the validator to a file.
func commandsOf(t *testing.T, page string) string {
	file := filepath.Join(t.TempDir(), "commands")
	if err := os.WriteFile(file, []byte(strings.Join(doctest.Commands(t, page, doctest.Validator), "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

// scriptCommands are the commands that scripts have besides testscript's own.
func scriptCommands() map[string]func(*testscript.TestScript, bool, []string) {
	return map[string]func(*testscript.TestScript, bool, []string){
		"exits":   command("CODE PROGRAM [ARG...]", exits),
		"json":    command("FILE PATH REGEXP", matchJSON),
		"jsonenv": command("FILE PATH VARIABLE", saveJSON),

		"start":  command("NAME PROGRAM [ARG...]", start),
		"daemon": command("[FLAG...]", daemon),
		"await":  command("FILE REGEXP", await),
		"signal": command("NAME SIGNAL CODE", signalJob),

		"boot":    command("[certified] [boot-b] [no-ima] [aggregate-only] [uki-NAME]", boot),
		"reboot":  command("", reboot),
		"measure": command("NAME [NAME...]", measure),
		"record":  command("FILE NAME PCR", measureFile),
		"execute": command("NAME [NAME...]", execute),
		"unpack":  command("EVIDENCE", unpack),
		"alter":   command("EVIDENCE INDEX OUTPUT", alter),

		"serve":  command("FOLDER", serve),
		"imalog": command("LOG NAME=FILE [NAME=FILE...]", writeIMALog),
	}
}

// command checks the number of arguments against the usage.
func command(usage string, run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	required, _, variadic := strings.Cut(usage, "[")
	n := len(strings.Fields(required))
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < n || len(args) > n && !variadic {
			ts.Fatalf("want no ! and the arguments: %s", usage)
		}
		run(ts, args)
	}
}

// world is what the commands of one script share.
type world struct {
	machine
	jobs map[string]*job
}

type worldKey struct{}

func worldOf(ts *testscript.TestScript) *world { return ts.Value(worldKey{}).(*world) }

// buildPrograms builds both programs, with the race detector if this test has
// it, and returns their folder.
func buildPrograms(t *testing.T, root string) string {
	bin := t.TempDir()
	args := []string{"build", "-buildvcs=false", "-o", bin}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	build := exec.Command("go", append(args, "./cmd/dendro", "./cmd/dendrod", "./cmd/dendro-fleet")...)
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}
	// The test cache knows only the files that this process has looked at.
	sources, err := exec.Command("go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}\n{{end}}", "../dendrod", "../dendro-fleet").Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	for dir := range strings.Lines(string(sources)) {
		if _, err := os.ReadDir(strings.TrimSpace(dir)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			t.Fatal(err)
		}
	}
	return bin
}

// exits is exec for a program that must end with this exit code.
func exits(ts *testscript.TestScript, args []string) {
	checkExit(ts, ts.Exec(args[1], args[2:]...), args[0])
}

func checkExit(ts *testscript.TestScript, err error, want string) {
	code := 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != want {
		ts.Fatalf("got exit code %d, want %s", code, want)
	}
}

// matchJSON wants the whole of a value to match. See lookUp.
func matchJSON(ts *testscript.TestScript, args []string) {
	pattern, err := regexp.Compile("^(?:" + args[2] + ")$")
	ts.Check(err)
	if got := lookUp(ts, args[0], args[1]); !pattern.MatchString(got) {
		ts.Fatalf("%s is %s, want %s", args[1], got, args[2])
	}
}

// saveJSON puts a value in the environment. See lookUp.
func saveJSON(ts *testscript.TestScript, args []string) {
	ts.Setenv(args[2], lookUp(ts, args[0], args[1]))
}

// lookUp returns the value at a path such as tamper.0.check, in a file or in
// "stdout": a string as it is, and anything else as compact JSON.
func lookUp(ts *testscript.TestScript, file, path string) string {
	var value any
	ts.Check(json.Unmarshal([]byte(ts.ReadFile(file)), &value))
	for step := range strings.SplitSeq(path, ".") {
		found := false
		switch v := value.(type) {
		case map[string]any:
			value, found = v[step]
		case []any:
			if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(v) {
				value, found = v[i], true
			}
		}
		if !found {
			ts.Fatalf("%s has no %s", file, path)
		}
	}
	if text, ok := value.(string); ok {
		return text
	}
	compact, err := json.Marshal(value)
	ts.Check(err)
	return string(compact)
}
