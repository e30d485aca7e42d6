package rules

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/dendro/internal/cli/ruleflags"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
	"example.com/dendro/validator/reference"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(path, content string) string {
	must(0, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func withBoot(records []imalog.Record) (items []sml.Item) {
	for _, r := range append(records, et.Bare(1).BootAggregate(10)) {
		items = append(items, sml.RecordItem(r))
	}
	return items
}

func listOf(records ...imalog.Record) (list string) {
	for _, item := range withBoot(records) {
		list += fmt.Sprintf("%x  %s\n", item.Digest, item.Name)
	}
	return list
}

func referenceOf(records ...imalog.Record) string {
	var b bytes.Buffer
	must(must(reference.Build(withBoot(records), nil)).WriteTo(&b))
	return b.String()
}

// judge attests a machine that has measured these files.
func judge(g *Group, records ...imalog.Record) *validator.Verdict {
	m := et.New(1)
	m.Measure(records...)
	m.Checkpoint()
	return must(validator.Attest(context.Background(), machine{m}, g.Options(m.Key.Public(), nil)))
}

type machine struct{ *et.Machine }

func (m machine) Inventory(_ context.Context, r sml.InventoryRequest) (sml.InventoryReply, error) {
	return m.Answer(r.Size, r.Asks...)
}

// settle looks at the files often enough for any change to be read.
func settle(s *Set) (changed bool, broken []error) {
	for range 4 {
		c, b := s.loader.load()
		changed, broken = changed || c, append(broken, b...)
	}
	return changed, broken
}

func wantSettled(t *testing.T, s *Set, wantChange bool, wantBroken string) {
	t.Helper()
	changed, broken := settle(s)
	if changed != wantChange || len(broken) != min(len(wantBroken), 1) || !strings.Contains(fmt.Sprint(broken), wantBroken) {
		t.Fatalf("changed %v, broken %v; want %v, %q", changed, broken, wantChange, wantBroken)
	}
}

var one, two = et.File("/bin/one", "1"), et.File("/bin/two", "2")

func TestGroupsHaveTheirOwnRules(t *testing.T) {
	dir := t.TempDir()
	write(filepath.Join(dir, "web.list"), listOf(one))
	s := must(Load(ruleflags.Flags{Demands: ruleflags.Demands{Require: "sealed"}},
		write(filepath.Join(dir, "groups.toml"), "\ufeff[web]\r\npolicy = 'web.list'\r\n[lab]\r\nintegrity_only = true\r\n")))
	web := must(s.Group("web"))
	if !judge(web, one).OK || judge(web, two).OK || !judge(must(s.Group("lab")), two).OK || judge(must(s.Group("")), two).Required != sml.Sealed {
		t.Error("a group is not judged by its own rules")
	}
	if _, err := s.Group("wbe"); !errors.Is(err, ErrNoGroup) || !slices.Equal(s.Names(), []string{"default", "lab", "web"}) {
		t.Errorf("got %v and the names %q", err, s.Names())
	}
}

func TestAGroupCanRequireATreeTPM(t *testing.T) {
	s := must(Load(ruleflags.Flags{}, write(filepath.Join(t.TempDir(), "groups.toml"), "[guests]\nintegrity_only = true\ntree_tpm = true\n")))
	if v := judge(must(s.Group("guests")), one); v.OK || len(v.Tamper) != 1 || !strings.Contains(v.Tamper[0].Detail, "dendro-vtpm") {
		t.Errorf("a host on another TPM got %+v", v)
	}
}

func TestBadGroupsFiles(t *testing.T) {
	for text, want := range map[string]string{
		"[a]":                                      "nothing says which files are good",
		"[a]\npolcy = 'p'":                         `line 2: unknown key "a.polcy"`,
		"policy = 'p'":                             "line 1",
		"[a]\npolicy = 3":                          "line 2",
		"[a]\npolicy = 'p":                         "line 2",
		"[a]\npolicy = 'p'\nboot_policy = ''":      "boot_policy is empty",
		"[a]\npolicy = 'p'\ncert = ['']":           "cert is empty",
		"[a]\npolicy = 'p'\nrequire = 'high'":      "no assurance level",
		"[a]\npolicy = 'p'\nanchor = 3":            "cannot hold an anchor",
		"[a]\npolicy = 'p'\nignore_pcr = [99]":     "no PCR 99",
		"[a]\npolicy = 'p'\nintegrity_only = true": "does not go with",
		"[default]\nintegrity_only = true":         "choose another name",
		"['a b']\nintegrity_only = true":           "a name has",
		"[a]\npolicy = 'absent'":                   "absent: no such file",
		"[a]\npolicy = '.'":                        "regular file",
	} {
		if _, err := Load(ruleflags.Flags{}, write(filepath.Join(t.TempDir(), "g"), text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestChangedFiles(t *testing.T) {
	ways := map[string]func(path, content string){
		"in place": func(path, content string) { write(path, content) },
		"renamed":  func(path, content string) { must(0, os.Rename(write(path+".new", content), path)) },
		"same time": func(path, content string) {
			then := must(os.Stat(path)).ModTime()
			must(0, os.Chtimes(write(path, content), then, then))
		},
	}
	for way, replace := range ways {
		for key, form := range map[string]func(...imalog.Record) string{"policy": listOf, "reference": referenceOf} {
			t.Run(way+" "+key, func(t *testing.T) {
				dir := t.TempDir()
				path := write(filepath.Join(dir, "rules"), form(one))
				s := must(Load(ruleflags.Flags{}, write(filepath.Join(dir, "g"), fmt.Sprintf("a.%s = 'rules'\nb.%[1]s = 'rules'", key))))
				old := must(s.Group("a"))
				replace(path, form(one))
				wantSettled(t, s, false, "")

				damaged := []byte(form(two))
				damaged[len(damaged)-5]++
				replace(path, map[string]string{"policy": `{"meta": {"version"`, "reference": string(damaged)}[key])
				wantSettled(t, s, false, path)
				wantSettled(t, s, false, "")
				if must(s.Group("a")) != old || !judge(old, one).OK {
					t.Error("a broken file has displaced the rules")
				}

				replace(path, form(two))
				if changed, _ := s.loader.load(); changed {
					t.Error("a file was read before it had stood still")
				}
				wantSettled(t, s, true, "")
				if now := must(s.Group("b")); !judge(now, two).OK || judge(now, one).OK || !judge(old, one).OK || judge(old, two).OK {
					t.Error("the new rules or the old ones judge wrongly")
				}
			})
		}
	}
}

func TestChangedGroupsFile(t *testing.T) {
	dir := t.TempDir()
	list := write(filepath.Join(dir, "list"), listOf(one))
	path := write(filepath.Join(dir, "g"), "a.policy = 'list'")
	s := must(Load(ruleflags.Flags{}, path))
	write(path, "")
	wantSettled(t, s, false, "is empty")
	write(path, "a.policy = ")
	wantSettled(t, s, false, "line 1")
	write(list, listOf(two)) // The old groups are still watched.
	wantSettled(t, s, true, "")

	write(path, "a.policy = 'later'\nb.policy = 'later'\nc.policy = 'list'")
	wantSettled(t, s, true, "later: no such file")
	if !judge(must(s.Group("a")), two).OK || !slices.Equal(s.Names(), []string{"a", "c", "default"}) {
		t.Errorf("the groups are %q", s.Names())
	}
	write(filepath.Join(dir, "later"), listOf(one))
	wantSettled(t, s, true, "")
	if !judge(must(s.Group("a")), one).OK || !judge(must(s.Group("b")), one).OK {
		t.Error("the file that came later was not read")
	}
	write(path, "# none")
	if wantSettled(t, s, true, ""); len(s.Names()) != 1 {
		t.Errorf("the groups are %q", s.Names())
	}
}

func TestWatch(t *testing.T) {
	path := write(filepath.Join(t.TempDir(), "list"), listOf(one))
	s := must(Load(ruleflags.Flags{Files: ruleflags.Files{Policy: path}}, ""))
	s.Poll = time.Millisecond
	events := make(chan error, 10)
	go s.Watch(t.Context(), func() { events <- nil }, func(err error) { events <- err })
	must(0, os.Remove(path))
	if err := <-events; !errors.Is(err, os.ErrNotExist) {
		t.Fatal(err)
	}
	must(0, os.Rename(write(path+".new", listOf(two)), path))
	if err := <-events; err != nil || !judge(must(s.Group("")), two).OK {
		t.Fatal(err)
	}
}

// A flag that was not described would neither be reloaded nor exported.
func TestEveryFlagIsDescribed(t *testing.T) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[ruleflags.Flags]()) {
		if field.Anonymous {
			continue
		}
		var f ruleflags.Flags
		v := reflect.ValueOf(&f).Elem().FieldByIndex(field.Index)
		if v.Kind() == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
			v = v.Index(0)
		}
		v.Set(reflect.ValueOf(map[reflect.Kind]any{reflect.String: "x", reflect.Int: 11, reflect.Bool: true}[v.Kind()]).Convert(v.Type()))
		got, kind := describe(f, nil).Flags, field.Tag.Get("placeholder")
		if len(got) != 1 || got[0].Name != strings.ReplaceAll(field.Tag.Get("toml"), "_", "-") || (len(filesOf(&f)) == 1) != (kind == "FILE" || kind == "CATALOG") {
			t.Errorf("%s is described as %v", field.Name, got)
		}
	}
}

func TestKeepTriesAgain(t *testing.T) {
	g := must(must(Load(ruleflags.Flags{Files: ruleflags.Files{Policy: write(filepath.Join(t.TempDir(), "list"), listOf(one))}}, "")).Group(""))
	var puts []string
	for _, outcome := range []error{os.ErrClosed, nil, nil} {
		err := g.Keep(t.Context(), func(_ context.Context, data []byte) (string, error) {
			puts = append(puts, string(data))
			return "", outcome
		})
		if !errors.Is(err, outcome) {
			t.Errorf("got %v, want %v", err, outcome)
		}
	}
	if !slices.Equal(puts, []string{listOf(one), listOf(one)}) {
		t.Errorf("put %q", puts)
	}
}

func FuzzGroups(f *testing.F) {
	f.Add("[web]\npolicy = 'p'\ndata = ['/var']\nanchor = 12\n[lab]\nintegrity_only = true")
	f.Fuzz(func(t *testing.T, text string) {
		groups, _ := parseGroups([]byte(text), "rules")
		if _, ok := groups[Default]; ok {
			t.Error("a file has described the default group")
		}
	})
}
