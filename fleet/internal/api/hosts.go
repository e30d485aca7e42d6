package api

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/watch"
	"example.com/dendro/validator"
)

func (s *server) summary(c *call) error {
	// The revision is read first, so that a change between the two shows at the next poll.
	revision, err := s.Store.Revision(c.Context())
	if err != nil {
		return err
	}
	n, err := s.Store.Counts(c.Context())
	if err != nil {
		return err
	}
	return send(c.w, http.StatusOK, Summary{
		Good: n.Good, Bad: n.Bad, Silent: n.Silent, Faults: n.Faults, Joins: n.Joins,
		Revision: fmt.Sprintf("%d.%d", revision.All, n.Silent), // Time alone can make a host silent.
	})
}

func findingsOf(f store.Findings) Findings {
	return Findings{
		Assurance: f.Assurance, IntegrityOnly: f.IntegrityOnly, FaultCount: f.FaultCount,
		Faults: append([]validator.Fault{}, f.Faults...), Tamper: append([]validator.Tamper{}, f.Tamper...), Why: append([]string{}, f.Why...),
	}
}

func hostOf(h store.Host) Host {
	host := Host{
		Name: h.Name, Group: cmp.Or(h.Group, rules.Default), State: string(h.State), Changed: h.Changed, Trouble: h.Trouble,
		Findings: findingsOf(h.Findings), Unacknowledged: h.Unacknowledged, Dials: h.Dials,
	}
	if !h.Checked.IsZero() {
		host.Checked = &h.Checked
	}
	return host
}

func sendHost(c *call, status int, h store.Host) error {
	host := hostOf(h)
	host.Key = string(h.Key)
	return send(c.w, status, host)
}

func (s *server) hosts(c *call) error {
	limit, err := c.limit()
	if err != nil {
		return err
	}
	q := c.URL.Query()
	state := store.State(q.Get("state"))
	if !slices.Contains([]store.State{"", store.Good, store.Bad, store.Silent}, state) {
		return invalid("state is %.40q; want good, bad or silent", state)
	}
	hosts, err := s.Store.Hosts(c.Context(), store.Query{State: state, Group: q.Get("group"), Search: q.Get("search"), After: q.Get("after"), Limit: limit + 1})
	if err != nil {
		return err
	}
	page, next := paged(hosts, limit, hostOf, func(h store.Host) string { return h.Name })
	return send(c.w, http.StatusOK, Hosts{page, next})
}

// named returns the host that the path names.
func (s *server) named(c *call) (store.Host, error) {
	host, err := s.Store.Host(c.Context(), c.PathValue("name"))
	return host, about("host", c.PathValue("name"), err)
}

func (s *server) host(c *call) error {
	host, err := s.named(c)
	if err != nil {
		return err
	}
	return sendHost(c, http.StatusOK, host)
}

// group checks a group's name, and gives the default one for none.
func (s *server) group(name string) (string, error) {
	name = cmp.Or(name, rules.Default)
	if _, err := s.Rules.Group(name); err != nil {
		return "", invalid("%.300v", err)
	}
	return name, nil
}

func (s *server) addHost(c *call) error {
	wanted, err := receive[NewHost](c, maxBody)
	if err != nil {
		return err
	} else if err := link.CheckName(wanted.Name); err != nil {
		return invalid("%v", err)
	}
	host := store.Host{Name: wanted.Name, Dials: wanted.Dials}
	if host.Group, err = s.group(wanted.Group); err != nil {
		return err
	}
	if host.Key, err = s.keyOf(c, wanted); err != nil {
		return about("host", wanted.Name, err)
	}
	host, err = s.Store.AddHost(c.Context(), host)
	if err := s.changed(c, "added a host", wanted.Name, err); err != nil {
		return about("host", wanted.Name, err)
	}
	return sendHost(c, http.StatusCreated, host)
}

// EncodeKey returns a host's key in the one form in which it is stored.
func EncodeKey(key crypto.PublicKey) ([]byte, error) {
	der, err := x509.MarshalPKIXPublicKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), err
}

func (s *server) keyOf(c *call, wanted NewHost) ([]byte, error) {
	if (wanted.Key == "") == (wanted.CA == "") {
		return nil, invalid(`give either "key", the host's key as PEM, or "ca", the certificates of TPM makers`)
	} else if wanted.Key != "" {
		key, err := validator.ParseKey([]byte(wanted.Key))
		if err != nil {
			return nil, invalid(`"key": %v`, err)
		}
		return EncodeKey(key)
	}
	cas, err := validator.ParseCAs([]byte(wanted.CA))
	if err != nil {
		return nil, invalid(`"ca": %v`, err)
	}
	if _, err := s.Store.Host(c.Context(), wanted.Name); !errors.Is(err, store.ErrNotFound) {
		return nil, cmp.Or(err, store.ErrExists)
	}
	enrol := s.Watcher.Enrol
	if wanted.Dials {
		enrol = s.Watcher.EnrolDialling
	}
	key, err := enrol(c.Context(), wanted.Name, cas)
	if errors.Is(err, watch.ErrNotEnrolled) {
		return nil, refuse(http.StatusUnprocessableEntity, "%v", err)
	} else if errors.Is(err, watch.ErrUnreachable) {
		return nil, refuse(http.StatusBadGateway, "%v", err)
	}
	return key, err
}

func (s *server) moveHost(c *call) error {
	patch, err := receive[HostPatch](c, smallBody)
	if err != nil {
		return err
	} else if patch.Group == nil {
		return invalid(`the body has no "group"`)
	}
	group, err := s.group(*patch.Group)
	if err != nil {
		return err
	}
	name := c.PathValue("name")
	if err := s.changed(c, "moved a host to the group "+group, name, s.Store.SetGroup(c.Context(), name, group)); err != nil {
		return about("host", name, err)
	}
	return s.host(c)
}

func (s *server) removeHost(c *call) error {
	name := c.PathValue("name")
	return c.done(about("host", name, s.changed(c, "removed a host", name, s.Store.RemoveHost(c.Context(), name))))
}

func (s *server) outdated(c *call) error {
	limit, err := c.limit()
	if err != nil {
		return err
	}
	q := c.URL.Query()
	rows, err := s.Store.Outdated(c.Context(), store.OutdatedQuery{Package: q.Get("package"), Host: q.Get("host"), After: q.Get("after"), Limit: limit + 1})
	if err != nil {
		return about("host", q.Get("host"), err)
	}
	page, next := paged(rows, limit, func(o store.Outdated) OutdatedPackage {
		return OutdatedPackage{o.Host, o.Package, o.Version, o.Newer}
	}, func(o store.Outdated) string { return o.Cursor })
	return send(c.w, http.StatusOK, Outdated{page, next})
}
