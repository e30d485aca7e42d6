package apttest

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Suite describes a signed suite with the one component "main".
type Suite struct {
	Key      Key
	Name     string    // "stable" by default; "./" for a flat repository
	Date     time.Time // [Date] by default
	Packages []Package
	// Fields are added to the Release file or replace its own. An empty one is left out.
	Fields map[string]string
	// Suffixes are the compressions of the indexes; ".gz" by default.
	Suffixes []string
	// Detached writes Release and Release.gpg in the place of InRelease.
	Detached bool
	// ByHash writes each index under its checksum too.
	ByHash bool
	// NoContents leaves Contents empty, as Debian's security suite does.
	NoContents bool
	// Edit may change the indexes, by their names below the Release file, before they are compressed.
	Edit func(indexes map[string]string)
}

// Write adds the suite to the repository in a folder, or replaces it there.
func (s Suite) Write(folder string) error {
	for name, data := range s.Files() {
		file := filepath.Join(folder, filepath.FromSlash(name))
		if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
			return err
		} else if err := os.WriteFile(file, data, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// Files returns the repository's files by name.
func (s Suite) Files() map[string][]byte {
	s.Name, s.Date = cmp.Or(s.Name, "stable"), cmp.Or(s.Date, Date)
	if s.Suffixes == nil {
		s.Suffixes = []string{".gz"}
	}
	files, folder := map[string][]byte{}, "dists/"+s.Name
	if s.flat() {
		folder = s.Name
	}
	indexes := s.indexes(files)
	release := s.header() + "SHA256:\n"
	for _, name := range slices.Sorted(maps.Keys(indexes)) {
		for _, suffix := range s.Suffixes {
			data := Compress(suffix, []byte(indexes[name]))
			sum := fmt.Sprintf("%x", sha256.Sum256(data))
			release += fmt.Sprintf(" %s %8d %s\n", sum, len(data), name+suffix)
			files[path.Join(folder, name+suffix)] = data
			if s.ByHash {
				files[path.Join(folder, path.Dir(name), "by-hash/SHA256", sum)] = data
			}
		}
	}
	if s.Detached {
		files[path.Join(folder, "Release")] = []byte(release)
		files[path.Join(folder, "Release.gpg")] = s.Key.Sign([]byte(release), s.Date)
	} else {
		files[path.Join(folder, "InRelease")] = s.Key.ClearSign([]byte(release), s.Date)
	}
	return files
}

func (s Suite) flat() bool { return strings.HasSuffix(s.Name, "/") }

// indexes also adds the packages to files.
func (s Suite) indexes(files map[string][]byte) map[string]string {
	names := func(arch string) (packages, contents string) {
		if s.flat() {
			return "Packages", "Contents-" + arch
		}
		return "main/binary-" + arch + "/Packages", "main/Contents-" + arch
	}
	packages, contents := names("amd64")
	indexes := map[string]string{packages: "", contents: ""}
	for _, p := range s.Packages {
		deb := p.Deb()
		files[p.Location()] = deb
		packages, contents := names(p.arch())
		indexes[packages] += fmt.Sprintf("%sFilename: %s\nSize: %d\nSHA256: %x\n\n", p.control(), p.Location(), len(deb), sha256.Sum256(deb))
		for _, name := range slices.Sorted(maps.Keys(p.Files)) {
			if !s.NoContents {
				indexes[contents] += fmt.Sprintf("%-40s misc/%s\n", strings.TrimPrefix(name, "/"), p.Name)
			}
		}
	}
	if s.Edit != nil {
		s.Edit(indexes)
	}
	return indexes
}

func (s Suite) header() (text string) {
	fields := map[string]string{"Origin": "Test", "Date": s.Date.UTC().Format(time.RFC1123)}
	if !s.flat() {
		fields["Suite"], fields["Codename"], fields["Components"] = s.Name, s.Name, "main"
	}
	if s.ByHash {
		fields["Acquire-By-Hash"] = "yes"
	}
	maps.Copy(fields, s.Fields)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if fields[name] != "" {
			text += name + ": " + fields[name] + "\n"
		}
	}
	return text
}
