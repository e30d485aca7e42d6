//go:build e2e && linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
)

// scripted is one boot with scripts switched on.
type scripted struct {
	*machine
	kernel string
	runs   int
}

// scriptRun is a command that runs in a folder of its own. There it finds a
// script, a symbolic link to it, and a file named data.
type scriptRun struct {
	script, command string
	// unseen says that the command is not started on the script.
	unseen bool
}

// TestAllCode runs real interpreters and loads real modules, with no IMA policy.
func TestAllCode(t *testing.T) {
	t.Parallel()
	for _, kernel := range kernelsOrAll("6.1", guest.Testing) {
		t.Run(kernel, func(t *testing.T) {
			t.Parallel()
			options := guest.Options{Kernel: kernel}
			if full && kernel != guest.Testing {
				options.Disk = guest.Interpreters(t)
			}
			s := &scripted{machine: boot(t, options), kernel: kernel}
			s.copyDendro(t)
			plain := s.startDaemon(t)
			s.enrol(t)
			t.Run("modules", s.testModules)
			t.Run("off by default", func(t *testing.T) { s.play(t, "", []scriptRun{{"x.sh", "sh x.sh", true}}) })
			plain.stop(t)

			s.startDaemon(t, "--scripts")
			t.Run("arguments", func(t *testing.T) { s.play(t, "", commonRuns) })
			t.Run("deleted at once", s.testDeletedScripts)
			t.Run("container", s.testScriptInContainer)
			t.Run("pipe", s.testPipedScript)
			if kernel == guest.Testing {
				t.Run("execve check", s.testExecveCheck)
			}
			if options.Disk == "" {
				return
			}
			t.Run("more interpreters", func(t *testing.T) {
				s.Shell(t, "mount -o ro /dev/vdb /mnt; mount --bind /proc /mnt/proc; mount --bind /dev /mnt/dev; mount -t tmpfs none /mnt/tmp")
				s.play(t, "/mnt", moreRuns)
			})
		})
	}
}

var commonRuns = []scriptRun{
	{"x.sh", "sh -e x.sh data", false},
	{"x.sh", "dash -eo nounset -- $PWD/x.sh data", false},
	{"x.sh", "sh link data", false},
	{"x.sh", "mkdir below; cd below; sh ../x.sh ../data", false},
	{"x.sh", "bash -o errexit +O extglob --  x.sh data", false},
	{"x.sh", "bash --rcfile data -norc ./x.sh data", false},
	{"x.sh", "here=$PWD; cd /; PATH=$here:$PATH bash x.sh $here/data", false},
	{"x.sh", "setpriv --reuid nobody --regid nogroup --clear-groups env A=b sh x.sh data", false},
	{"x.sh", `sh -c 'read a <x.sh; echo ran' x.sh`, true},
	{"x.sh", `sh -s data <x.sh`, true},
	{"x.sh", `! sh missing && echo ran`, true},
	{"x.py", "python3 -u x.py data", false},
	{"x.py", "$(realpath /usr/bin/python3) -IW ignore -Xutf8 --check-hash-based-pycs never link data", false},
	{"x.py", "mkdir other; cp data other/x.py; python3 x.py other/x.py", false},
	{"app/__main__.py", "python3 -B app data", false},
	{"x.py", "python3 -Bm x data", true},
	{"x.pl", "perl -w x.pl data", false},
	{"x.pl", "perl -I data -Mstrict -wIlib link data", false},
	{"x.pl", `perl -ne 'END { print "ran\n" }' x.pl`, true},
}

// java is the launcher's own path, since the disk has no alternatives.
const java = "/usr/lib/jvm/java-17-openjdk-amd64/bin/java -Xint -Xshare:off"

var moreRuns = []scriptRun{
	{"x.sh", "busybox sh -e x.sh data", false},
	{"x.sh", "busybox cat x.sh >/dev/null; echo ran", true},
	{"x.js", "node -r fs --title data x.js data", false},
	{"x.js", "node link data", false},
	{"x.js", "node x data", false},
	{"x.mjs", "node x.mjs data", false},
	{"app/index.js", "node app data", false},
	{"x.rb", "ruby --disable gems -I data -w link data", false},
	{"x.rb", `ruby --disable-gems -ne 'END { puts "ran" }' x.rb`, true},
	{"x.php", "php8.2 -d a=b -f x.php data", false},
	{"x.php", "php8.2 --file=link data", false},
	{"x.php", `php8.2 -r 'readfile("data"); echo "ran";' data`, true},
	{"x.jar", java + " -cp data -Da=b -jar link -help 2>&1 | busybox grep -q genkeypair && echo ran", false},
}

// scriptText returns a script that reads the file in its argument and prints "ran".
func scriptText(t *testing.T, name, mark string) []byte {
	ending := name[strings.LastIndex(name, ".")+1:]
	if ending == "jar" {
		return jar(t, mark)
	}
	return fmt.Appendf(nil, map[string]string{
		"sh":  `read line <"$1"; echo ran # %s`,
		"py":  `import sys; open(sys.argv[1]).read(); print("ran") # %s`,
		"pl":  `my @all = <>; print "ran\n"; # %s`,
		"rb":  `ARGF.read; puts "ran" # %s`,
		"js":  `require("fs").readFileSync(process.argv[2]); console.log("ran") // %s`,
		"mjs": `import fs from "fs"; fs.readFileSync(process.argv[2]); console.log("ran") // %s`,
		"php": `<?php file($argv[1]); echo "ran"; // %s`,
	}[ending]+"\n", mark)
}

// prepare fills a folder for a run. The folder's name is the one below root.
func (s *scripted) prepare(t *testing.T, root, script string) (folder string, text []byte) {
	s.runs++
	folder = fmt.Sprintf("/tmp/run-%d", s.runs)
	text = scriptText(t, script, folder)
	s.Put(t, root+folder+"/"+script, 0o644, text)
	s.Shell(t, `cd "$1"; echo data >data; ln -s "$2" link`, root+folder, script)
	return folder, text
}

// play wants each script measured, and nothing else in its folder.
func (s *scripted) play(t *testing.T, root string, runs []scriptRun) {
	folders, texts := make([]string, len(runs)), make([][]byte, len(runs))
	for i, run := range runs {
		folders[i], texts[i] = s.prepare(t, root, run.script)
		shell := []string{"sh"}
		if root != "" {
			shell = []string{"chroot", root, "/bin/busybox", "sh"}
		}
		if r := s.Try(t, nil, append(shell, "-ec", "cd "+folders[i]+"; "+run.command)...); !strings.Contains(string(r.Stdout), "ran") {
			t.Errorf("%s did not run: %s%s", run.command, r.Stdout, r.Stderr)
		}
	}
	a := s.attest(t).wantGood(t)
	for i, run := range runs {
		var got, want []string
		for name := range a.execs {
			if strings.HasPrefix(name, folders[i]+"/") {
				got = append(got, name)
			}
		}
		if name := folders[i] + "/" + run.script; !run.unseen {
			want = []string{name}
			if len(a.find(name, texts[i])) == 0 {
				t.Errorf("%s: the script's digest is not in the log", run.command)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got measurements of %q, want %q", run.command, got, want)
		}
	}
	for _, name := range a.notices(sml.NoticeUnhashed) {
		if slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(name, folder+"/") }) {
			t.Errorf("%s was not hashed", name)
		}
	}
}
