package apt

import (
	"bytes"
	"context"
	"errors"
	"io"
	"path"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/internal/catalog/contents"
	"example.com/dendro/internal/catalog/fetch"
)

// maxOwners is far more packages than ever share a program's name.
const maxOwners = 256

// Owners gives hints about what to fetch, so a wrong one costs only a download.
func (r *repository) Owners(ctx context.Context, names []string) (map[string][]string, error) {
	owners := map[string][]string{}
	if len(names) == 0 {
		return owners, nil
	}
	s := newSearch(names)
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(min(runtime.GOMAXPROCS(0), 4))
	for _, index := range r.contentIndexes() {
		group.Go(func() error {
			// Many mirrors leave Contents out.
			if err := r.readIndex(groupCtx, index, s.scan); !errors.Is(err, fetch.ErrNotFound) {
				return err
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	offered := map[string]bool{}
	if !s.sawFiles.Load() {
		offers, err := r.Offers(ctx)
		if err != nil {
			return nil, err
		}
		for _, offer := range offers {
			offered[offer.Name] = true
		}
	}
	for _, name := range names {
		key := keyOf(name)
		found := *s.wanted[key]
		if len(found) == 0 {
			found = *s.wanted[soname(key)]
		}
		if len(found) == 0 {
			found = slices.DeleteFunc(guesses(key), func(name string) bool { return !offered[name] })
		}
		if len(found) > 0 {
			owners[name] = slices.Compact(slices.Sorted(slices.Values(found)))
		}
	}
	return owners, nil
}

// contentIndexes looks in each component, and else beside the Release file, where Ubuntu has them.
func (r *repository) contentIndexes() (names []string) {
	for _, arch := range union(r.config.Architectures, []string{"all"}) {
		name := "Contents-" + arch
		if r.config.flat() {
			names = append(names, name, "Contents")
		}
		for _, component := range r.config.Components {
			if r.lists(component + "/" + name) {
				names = append(names, component+"/"+name)
			} else {
				names = append(names, name)
			}
		}
	}
	return union(names)
}

// search finds a few names among the millions of lines of Contents.
type search struct {
	wanted   map[string]*[]string // The keys do not change, so reading them needs no lock.
	mu       sync.Mutex
	sawFiles atomic.Bool
}

func newSearch(names []string) *search {
	s := &search{wanted: map[string]*[]string{}}
	for _, name := range names {
		key := keyOf(name)
		s.wanted[key], s.wanted[soname(key)] = new([]string), new([]string)
	}
	return s
}

// scan reads lines such as "usr/bin/a name   admin/one,non-free/net/other".
func (s *search) scan(text io.Reader) error {
	first := true
	return eachLine(text, func(line []byte) error {
		end := len(line)
		for end > 0 && line[end-1] > ' ' {
			end--
		}
		packages := line[end:]
		for end > 0 && line[end-1] <= ' ' {
			end--
		}
		if end == 0 {
			return nil
		} else if first {
			first = false
			s.sawFiles.Store(true)
		}
		if owners := s.wanted[string(toKey(line[:end]))]; owners != nil {
			s.note(owners, string(packages))
		}
		return nil
	})
}

func (s *search) note(owners *[]string, packages string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for location := range strings.SplitSeq(packages, ",") {
		if name := path.Base(location); isWord(name) && len(*owners) < maxOwners && !slices.Contains(*owners, name) {
			*owners = append(*owners, strings.Clone(name))
		}
	}
}

// toKey gives one spelling to the kernel's and the index's names for a file, in
// place. The kernel logs a space as "_", and /usr/bin where a package says /bin.
func toKey(name []byte) []byte {
	name = bytes.TrimPrefix(bytes.TrimPrefix(name, []byte("./")), []byte("/"))
	if rest, ok := bytes.CutPrefix(name, []byte("usr/")); ok {
		switch folder, _, _ := bytes.Cut(rest, []byte("/")); string(folder) {
		case "bin", "sbin", "lib", "lib32", "lib64", "libx32", "libo32":
			name = rest
		}
	}
	for i := bytes.IndexByte(name, ' '); i >= 0 && i < len(name); i++ {
		if name[i] == ' ' {
			name[i] = '_'
		}
	}
	return name
}

func keyOf(name string) string {
	return strings.TrimSuffix(string(toKey([]byte(name))), "_(deleted)")
}

// soname shortens lib/libz.so.1.2.13 to lib/libz.so.1. An update can rename the first,
// and a security suite has no Contents to say so, but the link keeps its name.
func soname(key string) string {
	stem, version, ok := strings.Cut(key, ".so.")
	if !ok {
		return key
	}
	major, _, _ := strings.Cut(version, ".")
	return stem + ".so." + major
}

// guesses returns packages that a file may be named after, for suites without Contents.
func guesses(key string) []string {
	if script, ok := strings.CutPrefix("/"+key, contents.ScriptFolder); ok {
		name, _, _ := strings.Cut(strings.TrimSuffix(script, path.Ext(script)), ":")
		return []string{name}
	}
	for _, prefix := range []string{"lib/modules/", "boot/vmlinuz-"} {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			kernel, _, _ := strings.Cut(rest, "/")
			return []string{"linux-image-" + kernel, "linux-modules-" + kernel, "linux-modules-extra-" + kernel}
		}
	}
	names := strings.Split(key, "/")
	if stem, major, ok := strings.Cut(path.Base(soname(key)), ".so."); ok {
		stem = strings.ToLower(strings.ReplaceAll(stem, "_", "-"))
		names = append(names, stem+major, stem+"-"+major, stem+major+"t64", stem+"-"+major+"t64")
	}
	return names
}
