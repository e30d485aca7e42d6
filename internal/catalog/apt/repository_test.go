package apt

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/testkit/apttest"
)

type files = map[string][]byte

var (
	key, stranger = apttest.NewKey("Archive"), apttest.NewKey("Stranger")
	now           = apttest.Date.Add(time.Hour)
	hello         = apttest.Package{Name: "hello", Version: "1:2.0+b1", Files: map[string]string{"/bin/hello": "hello"}}
)

const (
	inRelease  = "dists/stable/InRelease"
	packagesGz = "dists/stable/main/binary-amd64/Packages.gz"
	contentsGz = "dists/stable/main/Contents-amd64.gz"
)

func serve(t *testing.T, f files) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		data, ok := f[strings.TrimPrefix(r.URL.Path, "/debian/")]
		if _, password, _ := r.BasicAuth(); !ok || password != "secret" {
			w.WriteHeader(http.StatusNotFound)
		}
		_, _ = w.Write(data)
	}))
	t.Cleanup(server.Close)
	return strings.Replace(server.URL, "//", "//me:secret@", 1) + "/debian"
}

// open takes a line in which URL stands for a server of the files.
func open(t *testing.T, f files, line string) (catalog.Repository, error) {
	c, err := ParseLine(strings.Replace(line, "URL", serve(t, f), 1), Options{Keyring: key.Public(), Architectures: []string{"amd64"}})
	if err != nil {
		t.Fatal(err)
	}
	return Open(t.Context(), c, &fetch.Client{}, now)
}

// follow goes down the whole chain, and wants to find hello at its end.
func follow(t *testing.T, r catalog.Repository) error {
	offers, err := r.Offers(t.Context())
	if err != nil {
		return err
	} else if len(offers) != 1 {
		return fmt.Errorf("%d offers", len(offers))
	}
	owners, err := r.Owners(t.Context(), []string{"/usr/bin/hello"})
	if err != nil {
		return err
	}
	var progress bytes.Buffer
	p, err := r.Fetch(t.Context(), offers[0], []crypto.Hash{crypto.SHA256}, &progress)
	if err != nil {
		return err
	}
	want := sha256.Sum256([]byte("hello"))
	if !slices.Equal(owners["/usr/bin/hello"], []string{"hello"}) || p.Version != hello.Version || p.Sum != sha256.Sum256(progress.Bytes()) ||
		p.Files[0].Name != "/bin/hello" || !bytes.Equal(p.Files[0].Digests[0], want[:]) {
		t.Errorf("got %v and %+v", owners, p)
	}
	return nil
}

type scenario struct {
	suite  apttest.Suite
	line   string
	change func(files)
	want   string // a part of the error, or "" for none
}

func (s scenario) run(t *testing.T) {
	s.suite.Key = cmp.Or(s.suite.Key, key)
	if s.suite.Packages == nil {
		s.suite.Packages = []apttest.Package{hello}
	}
	f := s.suite.Files()
	if s.change != nil {
		s.change(f)
	}
	r, err := open(t, f, cmp.Or(s.line, "URL stable main"))
	if err == nil {
		err = follow(t, r)
	}
	if (err == nil) != (s.want == "") || err != nil && (!strings.Contains(err.Error(), s.want) || strings.Contains(err.Error(), "secret")) {
		t.Errorf("got %v, want %q", err, s.want)
	}
}

func fields(pairs ...string) apttest.Suite {
	s := apttest.Suite{Fields: map[string]string{}}
	for pair := range slices.Chunk(pairs, 2) {
		s.Fields[pair[0]] = pair[1]
	}
	return s
}

// edited is a suite whose publisher signed indexes with this replacement.
func edited(pattern, with string) apttest.Suite {
	return apttest.Suite{Edit: func(indexes map[string]string) {
		for name, text := range indexes {
			indexes[name] = regexp.MustCompile(pattern).ReplaceAllString(text, with)
		}
	}}
}

func replace(name, old, with string) func(files) {
	return func(f files) { f[name] = bytes.Replace(f[name], []byte(old), []byte(with), 1) }
}

func remove(part string) func(files) {
	return func(f files) {
		maps.DeleteFunc(f, func(name string, _ []byte) bool { return strings.Contains(name, part) })
	}
}

// resigned changes a detached Release as its publisher could.
func resigned(change func(files)) func(files) {
	return func(f files) {
		change(f)
		f["dists/stable/Release.gpg"] = key.Sign(f["dists/stable/Release"], apttest.Date)
	}
}

// restamp changes a gzip header's time, so that only a checksum can tell.
func restamp(name string) func(files) {
	return func(f files) {
		f[name] = bytes.Clone(f[name])
		f[name][bytes.Index(f[name], []byte("\x1f\x8b"))+4]++
	}
}

var detached = apttest.Suite{Detached: true}

func TestLayouts(t *testing.T) {
	all := hello
	all.Arch = "all"
	arm := hello
	arm.Arch = "arm64"
	for name, s := range map[string]scenario{
		"InRelease":           {},
		"Release.gpg":         {suite: detached},
		"xz":                  {suite: apttest.Suite{Suffixes: []string{".xz"}}},
		"zst":                 {suite: apttest.Suite{Suffixes: []string{".zst"}}},
		"plain":               {suite: apttest.Suite{Suffixes: []string{""}}},
		"a form is missing":   {suite: apttest.Suite{Suffixes: []string{".xz", ".gz"}}, change: remove(".xz")},
		"only by hash":        {suite: apttest.Suite{ByHash: true}, change: remove(".gz")},
		"by hash, mid-sync":   {suite: apttest.Suite{ByHash: true}, change: restamp(packagesGz)},
		"by hash is missing":  {suite: apttest.Suite{ByHash: true}, change: remove("by-hash")},
		"flat":                {suite: apttest.Suite{Name: "./", Packages: []apttest.Package{hello, arm}}, line: "URL ./"},
		"flat, at the root":   {suite: apttest.Suite{Name: "./", ByHash: true}, line: "URL /"},
		"flat, in a folder":   {suite: apttest.Suite{Name: "sub/"}, line: "URL sub/"},
		"binary-all":          {suite: apttest.Suite{Packages: []apttest.Package{all}}},
		"arm64":               {suite: apttest.Suite{Packages: []apttest.Package{hello, arm}}, line: "[arch=arm64,s390x] URL stable main"},
		"listed twice":        {suite: apttest.Suite{Packages: []apttest.Package{hello, hello}}},
		"by codename":         {suite: fields("Suite", "oldstable")},
		"by suite":            {suite: fields("Codename", "bookworm")},
		"no suite, no date":   {suite: fields("Suite", "", "Codename", "", "Date", "")},
		"still valid":         {suite: fields("Valid-Until", "Sat, 1 Jun 2024  9:00:00 -0400")},
		"a snapshot":          {suite: fields("Valid-Until", "Sat, 01 Jun 2024 12:30:00 UTC"), line: "[check-valid-until=no] URL stable main"},
		"a slow clock":        {suite: apttest.Suite{Date: now.AddDate(0, 0, 1)}, line: "[check-date=no] URL stable main"},
		"a careless suite":    {suite: fields("Suite", "x", "Codename", "x"), line: "[check-suite=no] URL stable main"},
		"SHA-512 in Packages": {suite: edited(`SHA256: .*`, fmt.Sprintf("SHA512: %x", sha512.Sum512(hello.Deb())))},
		"SHA-512 in Release": {suite: detached, change: resigned(func(f files) {
			f["dists/stable/Release"] = fmt.Appendf(nil, "SHA512:\n %x %d main/binary-amd64/Packages.gz\n", sha512.Sum512(f[packagesGz]), len(f[packagesGz]))
		})},
	} {
		t.Run(name, s.run)
	}
}

func TestEveryLinkIsChecked(t *testing.T) {
	const release, differs = "dists/stable/Release", "differs from the signed index"
	for name, s := range map[string]scenario{
		"another key":           {suite: apttest.Suite{Key: stranger}, want: "but by " + stranger.Fingerprint()},
		"another key, detached": {suite: apttest.Suite{Key: stranger, Detached: true}, want: "no key in the keyring"},
		"another fingerprint":   {line: "[signed-by=" + stranger.Fingerprint() + "] URL stable main", want: "no key in the keyring"},
		"changed InRelease":     {change: replace(inRelease, "Test", "Tent"), want: "does not match"},
		"changed Release":       {suite: detached, change: replace(release, "Test", "Tent"), want: "does not match"},
		"text after InRelease":  {change: func(f files) { f[inRelease] = append(f[inRelease], "SHA256:\n"...) }, want: "unsigned text"},
		"bad InRelease first":   {suite: detached, change: func(f files) { f[inRelease] = f[release] }, want: "InRelease: "},
		"unsigned":              {suite: detached, change: remove(".gpg"), line: "[trusted=yes allow-insecure=yes] URL stable main", want: "not signed"},
		"no such suite":         {line: "URL testing main", want: "check the URL and the suite"},
		"huge InRelease":        {change: func(f files) { f[inRelease] = make([]byte, maxRelease+1) }, want: "over the limit"},

		"another suite":    {suite: fields("Suite", "unstable", "Codename", "sid"), want: `for the suite "unstable"`},
		"another pocket":   {suite: fields("Suite", "stable-proposed"), want: `for the suite "stable-proposed"`},
		"expired":          {suite: fields("Valid-Until", "Sat, 01 Jun 2024 12:59:59 UTC"), want: "expired on 2024-06-01T12:59:59Z"},
		"too old":          {line: "[valid-until-max=60] URL stable main", want: "expired on 2024-06-01T12:01:00Z"},
		"a bad expiry":     {suite: fields("Valid-Until", "tomorrow"), want: "want a date"},
		"a future date":    {suite: fields("Date", "Sun, 02 Jun 2024 12:00:00 UTC"), want: "in the future"},
		"MD5 in Release":   {suite: detached, change: resigned(replace(release, "SHA256:", "MD5Sum:")), want: "too weak"},
		"two paragraphs":   {suite: detached, change: resigned(replace(release, "SHA256:", "\nSHA256:")), want: "one paragraph"},
		"unlisted index":   {suite: detached, change: resigned(replace(release, "Packages.gz", "Other.gz")), want: "no packages in main"},
		"a huge index":     {suite: detached, change: resigned(replace(release, " main/binary", "999999999 main/binary")), want: "over the limit of 2 GiB"},
		"no component":     {line: "URL stable main contrib", want: "no packages in contrib"},
		"no architecture":  {line: "[arch=arm64] URL stable main", want: "no packages in main for arm64"},
		"none, flat":       {suite: apttest.Suite{Name: "./"}, line: "[arch=arm64] URL ./", want: "for amd64, but none for arm64"},
		"changed Packages": {change: restamp(packagesGz), want: differs},
		"missing Packages": {change: remove("Packages"), want: "Packages.gz: not found"},
		"changed Contents": {change: restamp(contentsGz), want: differs},
		"changed by hash": {suite: apttest.Suite{ByHash: true}, want: differs, change: func(f files) {
			restamp(fmt.Sprintf("dists/stable/main/binary-amd64/by-hash/SHA256/%x", sha256.Sum256(f[packagesGz])))(f)
			delete(f, packagesGz)
		}},

		"changed package":       {change: restamp(hello.Location()), want: differs},
		"longer package":        {change: func(f files) { f[hello.Location()] = append(hello.Deb(), 0) }, want: differs},
		"another version":       {suite: edited(`Version: .*`, "Version: 3"), want: "not hello 3"},
		"another name":          {suite: edited(`Package: .*`, "Package: bye"), want: "not bye"},
		"another architecture":  {suite: edited(`Architecture: .*`, "Architecture: all"), want: "for all"},
		"MD5 in Packages":       {suite: edited(`SHA256:`, "MD5sum:"), want: "too weak"},
		"no size":               {suite: edited(`Size: .*`, "Size: -1"), want: "size is missing"},
		"a file outside":        {suite: edited(`Filename: `, "Filename: ../debian/"), want: "leads out of the repository"},
		"an escape in the name": {suite: edited(`Package: `, "Package: \x1b[2J"), want: "malformed"},
		"an endless line":       {suite: edited(`a test`, strings.Repeat("x", maxLine)), want: "over the limit"},
	} {
		t.Run(name, s.run)
	}
}

func TestIndex(t *testing.T) {
	f := apttest.Suite{Key: key, Fields: map[string]string{"Date": "Sat, 01 Jun 2024 13:30:00 +0200"}}.Files()
	r, err := open(t, f, "URL stable main")
	if err != nil {
		t.Fatal(err)
	}
	want := catalog.Index{
		Signer: key.Fingerprint(), Identity: "Archive <archive@example.com>", Family: "Test stable",
		Date: apttest.Date.Add(-30 * time.Minute), Sum: sha256.Sum256(f[inRelease]),
	}
	if r.Index() != want {
		t.Errorf("got %+v, want %+v", r.Index(), want)
	}
}

func TestFamily(t *testing.T) {
	for names, want := range map[[3]string]string{
		{"Debian", "oldstable", "bookworm"}:                   "Debian bookworm",
		{"Debian", "oldstable-security", "bookworm-security"}: "Debian bookworm",
		{"Debian", "oldstable-updates", "bookworm-updates"}:   "Debian bookworm",
		{"Debian", "stable-backports", "trixie-backports"}:    "",
		{"Ubuntu", "noble-security", "noble"}:                 "Ubuntu noble",
		{"Ubuntu", "noble-proposed", "noble"}:                 "",
		{"", "one-security", ""}:                              "KEY one",
		{"Flat", "", ""}:                                      "",
	} {
		r := release{fields: paragraph{"origin": names[0], "suite": names[1], "codename": names[2]}}
		if got := r.family("KEY"); got != want {
			t.Errorf("%q: got %q, want %q", names, got, want)
		}
	}
}

func FuzzIndexes(f *testing.F) {
	for _, data := range (apttest.Suite{Key: key, Detached: true, Suffixes: []string{""}, Packages: []apttest.Package{hello}}).Files() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = parseRelease(data)
		_ = readPackages(bytes.NewReader(data), func(o catalog.Offer) error {
			if o.Size < 0 || len(o.Checksum) < 32 || fetch.CheckName(o.Location) != nil {
				t.Errorf("accepted %+v", o)
			}
			return nil
		})
		_ = newSearch([]string{"/bin/hello"}).scan(bytes.NewReader(data))
	})
}
