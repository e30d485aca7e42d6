package pattern

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

func addPatterns(f *testing.F) {
	for _, pattern := range append([]string{
		`/ab{0}`, `^/a(?#)*`, `/a|/b$`, `(?i)/A\Z`, `(?x) /a [ ] # c`, `/[^\W\d]\b`, `/(a)?(?(2)b|c)`, `/(?P<n>.)(?P=n)`, `.*(?<!\.so)$`,
		`/(?:a*+a|b)`, `(?a:\w)\B\s?`, `/[]a-c-]{,2}?`, `/\x61\141?\u00e9?`, `(?s:.)(?m:^|$)`,
	}, refused...) {
		f.Add(pattern, []byte("/a"))
		f.Add(pattern, []byte("/ab\n"))
	}
}

// Neither the prefix nor the linear engine changes a result.
func FuzzShortCuts(f *testing.F) {
	addPatterns(f)
	f.Fuzz(func(t *testing.T, pattern string, name []byte) {
		s, err := Compile([]string{pattern})
		if err != nil {
			return
		}
		quick, errQuick := s.Match(name)
		r := &s.rules[0]
		if r.prefix = nil; r.backtracking != nil {
			r.linear = nil
		}
		if plain, errPlain := s.Match(name); errQuick == nil && errPlain == nil && quick != plain {
			t.Errorf("%q on %q: %v with the short cuts, %v without", pattern, name, quick, plain)
		}
	})
}

// oracle answers each line of a pattern and a name, in hexadecimal, as Keylime
// would. Flags for a whole pattern cannot stand in its group.
const oracle = `
import re, signal, sys, warnings
warnings.simplefilter("ignore")
def late(*_): raise TimeoutError
signal.signal(signal.SIGALRM, late)
for line in sys.stdin:
    pattern, name = (bytes.fromhex(part).decode(errors="surrogateescape") for part in line.split(","))
    flags = re.match(r"(\(\?[aimsux]+\))*", pattern)[0]
    try:
        signal.alarm(1)
        answer = "true" if re.match(flags + "(" + pattern[len(flags):] + ")", name) else "false"
        signal.alarm(0)
    except Exception:
        signal.alarm(0)
        answer = ""
    print(answer, flush=True)
`

// A pattern that Python takes too matches the same names there.
func FuzzAgainstPython(f *testing.F) {
	python := exec.Command("python3", "-c", oracle)
	in, _ := python.StdinPipe() // Start reports a failure of either.
	out, _ := python.StdoutPipe()
	if err := python.Start(); err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _, _ = in.Close(), python.Wait() })
	answers := bufio.NewScanner(out)
	addPatterns(f)
	f.Fuzz(func(t *testing.T, pattern string, name []byte) {
		// Beyond Latin-1, the two have different versions of Unicode.
		if len(pattern) > 60 || len(name) > 20 || strings.ContainsFunc(string(name), func(c rune) bool { return c > 0xff && c != 0xfffd }) {
			return
		}
		s, err := Compile([]string{pattern})
		if err != nil {
			return
		}
		got, err := s.Match(name)
		if fmt.Fprintf(in, "%x,%x\n", pattern, name); !answers.Scan() {
			t.Fatal("Python has ended")
		}
		if want := answers.Text(); err == nil && want != "" && fmt.Sprint(got) != want {
			t.Errorf("%q on %q: got %v, and Python says %s", pattern, name, got, want)
		}
	})
}
