package update

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
)

// FindSource returns the source with this name, or else the only one whose name has all these words.
func FindSource(s *store.Store, name string) (store.Source, error) {
	view, err := s.View()
	if err != nil {
		return store.Source{}, err
	}
	defer view.Close()
	summary, err := view.Summary()
	if err != nil {
		return store.Source{}, err
	} else if len(summary.Sources) == 0 {
		return store.Source{}, errors.New("the catalog has no repository; to stop trusting what you added by hand, revoke it")
	}
	words := strings.Fields(name)
	for i, word := range words {
		if strings.Contains(word, ":/") {
			words[i] = strings.TrimRight(fetch.Redact(word), "/")
		}
	}
	name = strings.Join(words, " ")
	var found []store.Source
	for _, source := range summary.Sources {
		full := source.Type + " " + source.Name
		if name == source.Name || name == full {
			return source, nil
		}
		has := strings.Fields(full)
		if len(words) > 0 && !slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(has, word) }) {
			found = append(found, source)
		}
	}
	switch len(found) {
	case 0:
		return store.Source{}, fmt.Errorf("the catalog has no such source; it has these:%s", listNames(summary.Sources))
	case 1:
		return found[0], nil
	}
	return store.Source{}, fmt.Errorf("several sources fit; give one of these names:%s", listNames(found))
}

func listNames(sources []store.Source) string {
	var b strings.Builder
	for _, s := range sources {
		fmt.Fprintf(&b, "\n  %v", sml.Text(s.Name))
	}
	return b.String()
}
