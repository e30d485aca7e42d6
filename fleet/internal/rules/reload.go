package rules

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/format/input"
)

// Watch reads changed files until ctx ends. It calls onChange when the rules of any
// group have changed, and onBroken once for each new reason that some cannot be read.
// Those groups keep their old rules. Call it only once.
func (s *Set) Watch(ctx context.Context, onChange func(), onBroken func(error)) {
	defer s.end()
	ticker := time.NewTicker(s.Poll)
	defer ticker.Stop()
	for {
		for _, warning := range s.loader.warnings {
			s.Log.Warn("a rule may be a slip", "warning", warning)
		}
		s.loader.warnings = nil
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		changed, broken := s.loader.load()
		if changed {
			onChange()
		}
		for _, err := range broken {
			onBroken(err)
		}
	}
}

// stamp differs after any write to a file, and for another file at the same path.
type stamp struct {
	size, modified, changed int64
	inode                   uint64
	exists                  bool
}

// isYoung reports whether another write could still get the same times, which are coarse.
func (s stamp) isYoung() bool {
	return time.Since(time.Unix(0, max(s.modified, s.changed))).Abs() < 50*time.Millisecond
}

func stampsOf(paths []string) []stamp {
	stamps := make([]stamp, len(paths))
	for i, path := range paths {
		if info, err := os.Stat(path); err == nil {
			stamps[i] = stamp{size: info.Size(), modified: info.ModTime().UnixNano(), exists: true}
			stamps[i].inode, stamps[i].changed = identify(info)
		}
	}
	return stamps
}

// watched is some files that are read together.
type watched struct {
	paths []string
	// seen is from the last look, and read from the last reading. That is nil if one is due.
	seen, read []stamp
	// err is why the last reading failed.
	err         error
	failedLooks int
}

// retryLooks is how often files that failed are looked at before they are read again
// unchanged. The cause may have been the disk, or a lack of descriptors.
const retryLooks = 120

// poll calls read if the files have changed and then stood still from one look to the
// next, since a part of a list is a list too. It reports whether what was read counts.
func (w *watched) poll(atOnce bool, read func() error) bool {
	before := w.seen
	if w.seen = stampsOf(w.paths); w.err != nil {
		if w.failedLooks++; w.failedLooks > retryLooks {
			w.read = nil
		}
	}
	if w.read != nil && slices.Equal(w.seen, w.read) || !atOnce && !slices.Equal(w.seen, before) {
		return false
	}
	err := read()
	if !atOnce && !slices.Equal(w.seen, stampsOf(w.paths)) {
		return false
	}
	if w.read, w.err, w.failedLooks = w.seen, err, 0; slices.ContainsFunc(w.seen, stamp.isYoung) {
		w.read = nil
	}
	return err == nil
}

// source is what a group is read from.
type source struct {
	flags ruleflags.Flags
	watched
}

// loader belongs to Load, and then to Watch.
type loader struct {
	set        *Set
	defaults   ruleflags.Flags
	groupsFile string

	file     watched
	sources  map[string]*source
	reported map[string]bool
	warnings []string
}

// load puts in force what has changed and can be read, and returns the errors that are new.
func (l *loader) load() (changed bool, broken []error) {
	first := l.sources == nil
	if first {
		if err := checkDemands(l.defaults.Demands); err != nil {
			return false, []error{err}
		}
		l.define(map[string]ruleflags.Flags{})
		l.file.paths = []string{l.groupsFile}
	}
	var defined map[string]ruleflags.Flags
	if l.groupsFile != "" && l.file.poll(first, func() (err error) { defined, err = l.readGroups(); return err }) {
		l.define(defined)
	}
	old, groups, failures := *l.set.groups.Load(), map[string]*Group{}, []error{l.file.err}
	for _, name := range slices.Sorted(maps.Keys(l.sources)) {
		if g := l.refresh(l.sources[name], old[name], first); g != nil {
			groups[name] = g
		}
		failures = append(failures, l.sources[name].err)
	}
	l.set.groups.Store(&groups)
	return !maps.Equal(old, groups), l.news(failures)
}

func (l *loader) readGroups() (map[string]ruleflags.Flags, error) {
	text, err := readRegular(l.groupsFile, func() ([]byte, error) { return input.ReadFile(l.groupsFile, input.Config) })
	if err != nil {
		return nil, err
	} else if len(text) == 0 && len(l.sources) > 1 { // A writer has truncated it.
		return nil, load.Named(l.groupsFile, errors.New("the file is empty; to have no groups, leave a comment in it"))
	}
	groups, err := input.Parse(text, input.Config, func(text []byte) (map[string]ruleflags.Flags, error) {
		return parseGroups(input.Lines(text), filepath.Dir(l.groupsFile))
	})
	return groups, load.Named(l.groupsFile, err)
}

// define replaces the sources, except those that stay as they are.
func (l *loader) define(groups map[string]ruleflags.Flags) {
	groups[Default] = l.defaults
	sources := map[string]*source{}
	for name, flags := range groups {
		old, fresh := l.sources[name], &source{flags: flags}
		if old != nil && reflect.DeepEqual(old.flags, flags) {
			sources[name] = old
			continue
		} else if old != nil {
			fresh.err = old.err
		}
		for _, file := range filesOf(&flags) {
			fresh.paths = append(fresh.paths, *file.path)
		}
		sources[name] = fresh
	}
	l.sources = sources
}

// refresh returns old, which may be nil, unless the source gives other rules.
func (l *loader) refresh(from *source, old *Group, atOnce bool) *Group {
	var g *Group
	var warnings []string
	read := func() (err error) {
		g, warnings, err = l.set.read(from.flags)
		return err
	}
	if !from.poll(atOnce, read) || old != nil && bytes.Equal(g.Description, old.Description) {
		return old
	}
	l.warnings = append(l.warnings, warnings...)
	return g
}

// news returns each of the present failures once, and not again while it lasts.
func (l *loader) news(failures []error) (fresh []error) {
	present := map[string]bool{}
	for _, err := range failures {
		if err == nil || present[err.Error()] {
			continue
		}
		if present[err.Error()] = true; !l.reported[err.Error()] {
			fresh = append(fresh, err)
		}
	}
	l.reported = present
	return fresh
}
