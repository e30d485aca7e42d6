//go:build linux

package manual

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/version"
)

// awkward holds what roff or a shell would act on.
const awkward = ".so it's [a] \"b\" \\fB `c` $(d) ~e"

func model(t *testing.T) *kong.Application {
	var line struct {
		Verify struct {
			Evidence string `arg:"" help:"What to judge."`
			Require  string `enum:"open,sealed" default:"open" help:"The least level."`
			Key      string `short:"k" placeholder:"PEM" help:"${awkward}"`
			RunDir   string `placeholder:"DIR" help:"A folder."`
			Nonce    string `placeholder:"HEX" help:"Not a file."`
		} `cmd:"" help:"${awkward}"`
		Status struct {
			JSON bool `help:"For programs."`
		} `cmd:"" help:"Show it."`
		Secret struct{} `cmd:"" hidden:""`
	}
	parser, err := kong.New(&line, kong.Name("tool"), kong.Description("A tool.\n\nExample:\n\n\ttool status --json"), kong.Vars{"awkward": awkward})
	if err != nil {
		t.Fatal(err)
	}
	return parser.Model
}

// run runs a program in a folder that has the file "input" with this text,
// the file "some.pem" and the folder "place". Anything on stderr is a failure.
func run(t *testing.T, text, program string, args ...string) string {
	t.Helper()
	dir := t.TempDir()
	for _, err := range []error{
		os.WriteFile(filepath.Join(dir, "input"), []byte(text), 0o600),
		os.WriteFile(filepath.Join(dir, "some.pem"), nil, 0o600),
		os.Mkdir(filepath.Join(dir, "place"), 0o700),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "TERM=xterm", "LC_ALL=C.UTF-8"}
	out, err := cmd.Output()
	if err != nil || stderr.Len() > 0 {
		t.Fatalf("%s: %v\n%s%s", program, err, out, &stderr)
	}
	return string(out)
}

// Each driver types its argument and a tab, and prints the completed word.
const (
	driveBash = `source ./input
read -ra COMP_WORDS <<<"${1/=/ = }"
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
_tool
echo "${COMPREPLY[*]}"`

	driveFish = `source ./input
complete --do-complete $argv[1] | string replace -r '\t.*' '' | string match -- "$(string split ' ' -- $argv[1])[-1]*"
true`

	// zsh completes only on a terminal. Its runs share the dump, which is slow to make.
	driveZsh = `print -r -- 'autoload compinit; compinit -u -d ../zcompdump; source ./input
finish() { local before=$BUFFER; zle complete-word; [[ $BUFFER == $before ]] && BUFFER=; print -r -- ${${(z)BUFFER}[-1]} >$HOME/word; exit }
zle -N finish; bindkey "^I" finish; PS1=ready' >~/.zshrc
zmodload zsh/zpty
zpty shell zsh -d -i
zpty -r shell seen '*ready*'
zpty -w -n shell "$1"$'\t'
zpty -r shell >/dev/null
cat ~/word`
)

func TestShellsComplete(t *testing.T) {
	app := model(t)
	for shell, with := range map[string]struct {
		script string
		args   []string
	}{
		"bash": {Bash(app), []string{"-c", driveBash, "bash"}},
		"zsh":  {Zsh(app), []string{"-f", "-c", driveZsh, "zsh"}},
		"fish": {Fish(app), []string{"--no-config", "-c", driveFish}},
	} {
		t.Run(shell, func(t *testing.T) {
			for typed, want := range map[string]string{
				"tool ver":                 "verify",
				"tool sec":                 "",
				"tool status --js":         "--json",
				"tool verify --js":         "",
				"tool verify so":           "some.pem",
				"tool verify -k so":        "some.pem",
				"tool verify --require se": "sealed",
				"tool verify --require=se": "sealed",
				"tool verify --run-dir pl": "place",
				"tool verify --run-dir so": "",
				"tool verify --nonce so":   "",
			} {
				got := run(t, with.script, shell, append(with.args, typed)...)
				if got = strings.TrimPrefix(strings.TrimRight(got, "/\n"), "--require="); got != want {
					t.Errorf("%q completes to %q, want %q", typed, got, want)
				}
			}
		})
	}
}

func TestManPageRenders(t *testing.T) {
	t.Setenv("SOURCE_DATE_EPOCH", "1767225600")
	page, err := Man(model(t), Page{Section: 1, Summary: "judge things", Files: []File{{"/etc/tool", "The settings."}}, SeeAlso: "other(8)"})
	if err != nil {
		t.Fatal(err)
	}
	got := run(t, page, "groff", "-man", "-ww", "-Tascii", "-P-cbou", "input")
	for _, want := range []string{
		"TOOL(1)", "tool - judge things", "tool status --json", "tool verify <evidence>", "-k, --key=PEM",
		awkward, "/etc/tool", "other(8)", "dendro " + version.String(), "2026-01-01",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
	if strings.Contains(got, "secret") {
		t.Errorf("a hidden command is in\n%s", got)
	}
}

func TestSourceDate(t *testing.T) {
	t.Setenv("SOURCE_DATE_EPOCH", "")
	if page, err := Man(model(t), Page{Section: 1}); err != nil || !strings.HasPrefix(page, `.TH TOOL 1 "" `) {
		t.Errorf("got %.40q, %v, want a page without a date", page, err)
	}
	t.Setenv("SOURCE_DATE_EPOCH", "today")
	if _, err := Man(model(t), Page{}); err == nil || !strings.Contains(err.Error(), "SOURCE_DATE_EPOCH") {
		t.Errorf("got %v, want an error that names the variable", err)
	}
}
