package rpm

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/format/unpack"
	"example.com/dendro/internal/testkit/rpmtest"
)

var now = rpmtest.Date.AddDate(0, 1, 0)

// site is a repository in a folder.
type site struct {
	*testing.T
	dir string
	key *rpmtest.Key
}

func (s site) path(pattern string) string {
	return must(filepath.Glob(filepath.Join(s.dir, pattern)))[0]
}

func (s site) read(pattern string) []byte { return must(os.ReadFile(s.path(pattern))) }

func (s site) write(name string, data []byte) {
	if err := os.WriteFile(filepath.Join(s.dir, name), data, 0o644); err != nil {
		s.Fatal(err)
	}
}

func (s site) edit(pattern, old, replacement string) {
	s.write(must(filepath.Rel(s.dir, s.path(pattern))), swap(s.T, s.read(pattern), old, replacement))
}

func (s site) copy(t *testing.T) site {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(s.dir)); err != nil {
		t.Fatal(err)
	}
	return site{t, dir, s.key}
}

func (s site) primary() []byte {
	return must(io.ReadAll(must(unpack.NewBudget(-1).Open(bytes.NewReader(s.read("repodata/*primary.xml.*"))))))
}

// setPrimary writes an index that has nothing else.
func (s site) setPrimary(text []byte) {
	s.write("repodata/own", text)
	s.write(repomdName, fmt.Appendf(nil, `<repomd><data type="primary"><checksum type="sha256">%x</checksum>
		<location href="repodata/own"/></data></repomd>`, sha256.Sum256(text)))
}

func (s site) open() (catalog.Repository, error) {
	return Open(s.Context(), Config{URL: "file://" + s.dir, Keyring: s.key.Public}, &fetch.Client{}, now)
}

// fetchAll goes the whole way from the signature to the files.
func fetchAll(ctx context.Context, r catalog.Repository) (owners map[string][]string, packages []*catalog.Package, err error) {
	offers, err := r.Offers(ctx)
	if err != nil {
		return nil, nil, err
	}
	if owners, err = r.Owners(ctx, []string{"/usr/bin/tool", "/usr/lib64/a_&_b.so", "/usr/bin/ghost", "/usr/bin/absent"}); err != nil {
		return nil, nil, err
	}
	for _, offer := range offers {
		p, err := r.Fetch(ctx, offer, sha256Only, io.Discard)
		if err != nil {
			return nil, nil, err
		}
		packages = append(packages, p)
	}
	return owners, packages, nil
}

func (s site) try() error {
	r, err := s.open()
	if err == nil {
		_, _, err = fetchAll(s.Context(), r)
	}
	return err
}

func TestARepositoryIsReadInEachCompression(t *testing.T) {
	t.Parallel()
	s := site{t, t.TempDir(), rpmtest.NewKey(t, "ed25519", "never")}
	rpmtest.Build(t, s.dir, tool)
	rpmtest.Build(t, s.dir, rpmtest.Package{Name: "tool", Source: true})
	rpmtest.Build(t, s.dir, rpmtest.Package{Name: "lib++", Epoch: "3", Files: map[string]string{"/lib64/a & b.so": "code"}, Listed: "%ghost /usr/bin/ghost"})
	server := httptest.NewServer(http.FileServer(http.Dir(s.dir)))
	defer server.Close()
	want := map[string][]string{"/usr/bin/tool": {"tool"}, "/usr/lib64/a_&_b.so": {"lib++"}}
	for _, compression := range []string{"bz2", "xz", "gz", "zstd", "none"} {
		switch compression {
		case "zstd": // Debian's createrepo_c has neither of these.
			s.setPrimary(must(zstd.NewWriter(nil)).EncodeAll(s.primary(), nil))
			delete(want, "/usr/lib64/a_&_b.so") // Only filelists has it.
		case "none":
			s.setPrimary(s.primary())
		default:
			rpmtest.Index(t, s.dir, rpmtest.Date, "--general-compress-type", compression, "--checksum", "sha512")
		}
		s.key.SignIndex(t, s.dir)
		r := must(Open(t.Context(), Config{URL: server.URL + "/", Keyring: s.key.Public}, &fetch.Client{}, now))
		if i := r.Index(); len(i.Signer) != 40 || !strings.Contains(i.Identity, "Test RPMs") || !i.Date.Equal(rpmtest.Date) || i.Sum != sha256.Sum256(s.read(repomdName)) {
			t.Errorf("%s: got the index %+v", compression, i)
		}
		owners, packages, err := fetchAll(t.Context(), r)
		if err != nil || !reflect.DeepEqual(owners, want) || len(packages) != 2 || packages[0].Version != "3:1-1" || packages[1].Files[0].Name != "/usr/bin/tool" {
			t.Errorf("%s: got %v, %+v and %v", compression, owners, packages, err)
		}
	}
}

func TestEachLinkFromASignedIndexIsChecked(t *testing.T) {
	t.Parallel()
	good := site{t, t.TempDir(), rpmtest.NewKey(t, "ed25519", "1y")}
	rpmtest.Build(t, good.dir, tool)
	rpmtest.Index(t, good.dir, rpmtest.Date)
	good.key.SignIndex(t, good.dir)
	if err := good.try(); err != nil {
		t.Fatal(err)
	}
	publish := func(old, replacement string) func(site) {
		return func(s site) {
			s.setPrimary(swap(s.T, s.primary(), old, replacement))
			s.key.SignIndex(s.T, s.dir)
		}
	}
	republish := func(date time.Time, options ...string) func(site) {
		return func(s site) {
			rpmtest.Index(s.T, s.dir, date, options...)
			s.key.SignIndex(s.T, s.dir)
		}
	}
	for want, spoil := range map[string]func(site){
		"signed by no key in the keyring": func(s site) { rpmtest.NewKey(s.T, "ed25519", "never").SignIndex(s.T, s.dir) },
		"does not match the file":         func(s site) { s.edit(repomdName, "<revision>", "<revision>1") },
		"not OpenPGP data":                func(s site) { s.write(repomdName+".asc", []byte("<html>")) },
		"repomd.xml.asc: ":                func(s site) { s.write(repomdName+".asc", nil) },
		"the signature has expired":       func(s site) { s.key.SignIndex(s.T, s.dir, "--default-sig-expire", "1d") },
		"in the future":                   republish(now.AddDate(0, 0, 1)),
		"want sha256, sha384 or sha512":   republish(now, "--checksum", "sha1"),
		"primary.xml.gz: the file differs": func(s site) {
			s.edit("repodata/*primary*", "\x1f\x8b\x08\x00\x00", "\x1f\x8b\x08\x00\x01") // It inflates as before.
		},
		"filelists.xml.gz: the file differs": func(s site) { s.edit("repodata/*filelists*", "\x1f\x8b\x08\x00\x00", "\x1f\x8b\x08\x00\x01") },
		"tool-1-1.rpm: the file differs":     func(s site) { s.edit("*.rpm", "tool-1-1\x00\x00", "fool-1-1\x00\x00") }, // in the lead
		"the index says tool-2-1":            publish(`<version epoch="0" ver="1"`, `<version epoch="0" ver="2"`),
		"leads out of the repository":        publish(`href="`, `href="../`),
		"no valid name":                      publish("<name>tool", "<name>to\u009bol"),
		"unexpected EOF":                     publish("</metadata>", ""),
		"an entry is over the limit":         publish("<url>", "<url>"+strings.Repeat(" ", maxEntry)),
	} {
		t.Run(want, func(t *testing.T) {
			s := good.copy(t)
			spoil(s)
			wantError(t, s.try(), want)
		})
	}
	config := Config{URL: "file://" + good.dir, Keyring: good.key.Public}
	_, err := Open(t.Context(), config, &fetch.Client{}, now.AddDate(2, 0, 0))
	wantError(t, err, "the key has expired")

	// A server that fails has not said that there is no signature.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".asc") {
			w.WriteHeader(http.StatusBadGateway)
		}
		_, _ = w.Write(good.read(repomdName))
	}))
	defer server.Close()
	config.URL = server.URL
	_, err = Open(t.Context(), config, &fetch.Client{Attempts: 1}, now)
	wantError(t, err, "502")
}

func FuzzIndexes(f *testing.F) {
	f.Add([]byte(`<repomd><data type="primary"><checksum type="sha256">00</checksum><timestamp>NaN</timestamp></data></repomd>`))
	f.Add([]byte(`<metadata><package><name>a</name><arch>noarch</arch><version ver="1" rel="1"/><format><file>/a</file></format></package></metadata>`))
	f.Add([]byte(`<filelists><package pkgid="0" name="a"><file>/a&amp;</file></package></filelists>`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if parts, _, err := parseRepomd(text); err == nil && !strong(parts["primary"].sum.Algorithm) {
			t.Errorf("got %+v", parts)
		}
		_ = parsePrimary(bytes.NewReader(text), func(o catalog.Offer, _ *listing) {
			if !strong(o.Algorithm) || o.Name == "" || o.Size <= 0 {
				t.Errorf("got %+v", o)
			}
		})
		_ = scanFiles(bytes.NewReader(text), func(pkg, _ string) {
			if pkg == "" {
				t.Error("got a file of no package")
			}
		})
	})
}

func TestPackagesWithScriptletsAreRanked(t *testing.T) {
	t.Parallel()
	s := site{t, t.TempDir(), rpmtest.NewKey(t, "ed25519", "never")}
	for name, sections := range map[string]string{"none": "", "later": "%postun\ntrue\n", "sooner": "%post\ntrue\n"} {
		rpmtest.Build(t, s.dir, rpmtest.Package{Name: name, Sections: sections})
	}
	rpmtest.Index(t, s.dir, rpmtest.Date)
	if got := must(must(s.open()).(Scripted).Scripted(t.Context())); len(got) != 2 || got[0].Name != "sooner" || got[1].Name != "later" {
		t.Errorf("got %v", got)
	}
}
