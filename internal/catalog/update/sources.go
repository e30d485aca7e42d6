package update

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/apt"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
)

// The types of source, as a catalog stores them.
const (
	typeApt = "apt"
	typeRPM = "rpm"
)

// AptSource returns a source for [Add]. With all, each of its packages is wanted, in later updates too.
func AptSource(c apt.Config, all bool) store.Source {
	config, _ := json.Marshal(c) // Text and bytes always encode.
	return store.Source{Type: typeApt, Name: c.Name(), Config: config, All: all}
}

// RPMSource is [AptSource] for an RPM repository.
func RPMSource(c rpm.Config, all bool) store.Source {
	config, _ := json.Marshal(c) // Text and bytes always encode.
	return store.Source{Type: typeRPM, Name: c.Name(), Config: config, All: all}
}

// storable returns a source's Config without the login in its URL, since catalogs get copied.
func storable(s store.Source) []byte {
	var a apt.Config
	var r rpm.Config
	switch {
	case s.Type == typeApt && json.Unmarshal(s.Config, &a) == nil:
		a.URL = fetch.WithoutLogin(a.URL)
		return AptSource(a, s.All).Config
	case s.Type == typeRPM && json.Unmarshal(s.Config, &r) == nil:
		r.URL = fetch.WithoutLogin(r.URL)
		return RPMSource(r, s.All).Config
	}
	return s.Config
}

// source is a repository whose index has been checked.
type source struct {
	store.Listing
	repository catalog.Repository
}

// named puts the source's name before an error that lacks it.
func (s *source) named(err error) error {
	if err == nil || strings.Contains(err.Error(), s.Name) {
		return err
	}
	return fmt.Errorf("%v: %w", sml.Text(s.Name), err)
}

func (j *job) open(ctx context.Context, s *source) (err error) {
	switch s.Type {
	case typeApt:
		var c apt.Config
		if err = json.Unmarshal(s.Config, &c); err == nil {
			s.repository, err = apt.Open(ctx, c, j.Client, j.Now)
		}
	case typeRPM:
		var c rpm.Config
		if err = json.Unmarshal(s.Config, &c); err == nil {
			s.repository, err = rpm.Open(ctx, c, j.Client, j.Now)
		}
	default:
		err = fmt.Errorf("a later dendro added this source, of the type %q", s.Type)
	}
	if err != nil {
		return err
	}
	// The store checks this again as it writes. Here it comes before the downloads.
	index := s.repository.Index()
	if s.ID != 0 && index.Date.Unix() < s.Index.Date.Unix() {
		if index.Signer == "" {
			return errors.New("the index has no signature, and it had one before")
		}
		return fmt.Errorf("%w: it is of %s, and that was of %s", store.ErrOlderIndex, index.Date.UTC().Format(time.RFC3339), s.Index.Date.Format(time.RFC3339))
	}
	s.Index, s.Checked = index, j.Now
	return nil
}

// openNew opens sources that the operator names. What the catalog knows of them still holds.
func (j *job) openNew(ctx context.Context, given []store.Source) ([]*source, error) {
	stored, err := j.store.Sources()
	if err != nil {
		return nil, err
	}
	var sources []*source
	for _, s := range given {
		same := func(other store.Source) bool { return other.Type == s.Type && other.Name == s.Name }
		if i := slices.IndexFunc(stored, same); i >= 0 {
			s.ID, s.Index, s.All = stored[i].ID, stored[i].Index, s.All || stored[i].All
		}
		if i := slices.IndexFunc(sources, func(other *source) bool { return same(other.Source) }); i < 0 {
			sources = append(sources, &source{Listing: store.Listing{Source: s}})
		} else if !bytes.Equal(sources[i].Config, s.Config) {
			return nil, fmt.Errorf("%v is given twice, with different settings; give it once, with all its components", sml.Text(s.Name))
		}
	}
	return sources, inParallel(ctx, len(sources), func(ctx context.Context, i int) (err error) {
		s := sources[i]
		if err = j.open(ctx, s); err == nil {
			s.Offers, err = s.repository.Offers(ctx)
		}
		s.Config = storable(s.Source)
		return s.named(err)
	})
}

// openStored opens the catalog's sources again. One that does not answer is left out, so that it does
// not hold up the others. Files are the machines' unknown names, which may show another architecture.
func (j *job) openStored(ctx context.Context, files []string) (sources []*source, unreachable []error, err error) {
	stored, err := j.store.Sources()
	if err != nil {
		return nil, nil, err
	}
	sources, unreachable = make([]*source, len(stored)), make([]error, len(stored))
	err = inParallel(ctx, len(stored), func(ctx context.Context, i int) error {
		s := &source{Listing: store.Listing{Source: stored[i], Refresh: true}}
		var c apt.Config
		if s.Type == typeApt && !s.All && json.Unmarshal(s.Config, &c) == nil && c.Learn(files) {
			s.Config = AptSource(c, false).Config
		}
		err := j.open(ctx, s)
		if err == nil && (s.Index.Sum != stored[i].Index.Sum || !bytes.Equal(s.Config, stored[i].Config)) {
			s.Offers, err = s.repository.Offers(ctx)
		}
		switch {
		case isDown(err):
			unreachable[i] = s.named(err)
		case err != nil:
			return fmt.Errorf("%w\nIf this repository is retired, `dendro catalog remove` lets updates go on without it", s.named(err))
		default:
			sources[i] = s
		}
		return nil
	})
	return slices.DeleteFunc(sources, func(s *source) bool { return s == nil }), unreachable, err
}

// save stores the indexes, all or none.
func (j *job) save(sources []*source) error {
	if len(sources) == 0 {
		return nil
	}
	listings := make([]store.Listing, len(sources))
	for i, s := range sources {
		listings[i] = s.Listing
	}
	ids, err := j.store.SetSources(listings...)
	if err != nil {
		return err
	}
	for i, s := range sources {
		s.ID, s.Offers = ids[i], nil
		j.result.Sources = append(j.result.Sources, SourceInfo{sml.Text(s.Name), s.Index.Signer, sml.Text(s.Index.Identity), s.Index.Date.UTC()})
	}
	return nil
}
