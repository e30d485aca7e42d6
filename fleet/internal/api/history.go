package api

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"example.com/dendro/fleet/internal/history"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/watch"
	"example.com/dendro/validator"
)

func changeOf(c store.Change) Change {
	return Change{ID: c.ID, Time: c.At, State: string(c.State), Trouble: c.Trouble, Findings: findingsOf(c.Findings), Evidence: c.HasEvidence}
}

func (s *server) history(c *call) error {
	limit, err := c.limit()
	if err != nil {
		return err
	}
	before, err := number("after", c.URL.Query().Get("after"))
	if err != nil {
		return err
	}
	host, err := s.named(c)
	if err != nil {
		return err
	}
	changes, err := s.Store.History(c.Context(), host.Name, store.Page{Before: before, Limit: limit + 1})
	if err != nil {
		return about("host", host.Name, err)
	}
	page, next := paged(changes, limit, changeOf, func(c store.Change) string { return strconv.FormatInt(c.ID, 10) })
	return send(c.w, http.StatusOK, History{page, next})
}

func (s *server) evidence(c *call) error {
	id, err := number("the change's ID", c.PathValue("id"))
	if err != nil {
		return err
	}
	host, err := s.named(c)
	if err != nil {
		return err
	}
	evidence, err := s.Store.Evidence(c.Context(), id)
	switch {
	case errors.Is(err, store.ErrNoEvidence):
		return refuse(http.StatusNotFound, "no evidence is stored for change %d", id)
	case errors.Is(err, store.ErrNotFound), err == nil && evidence.Change.Host != host.Name:
		return refuse(http.StatusNotFound, "the history of %s has no change %d", host.Name, id)
	case err != nil:
		return err
	}
	// All of it is made first, so that a failure is an error and not a short archive.
	var archive bytes.Buffer
	if err := history.Export(c.Context(), &archive, evidence, s.Store.Blob); errors.Is(err, history.ErrTooLarge) {
		return refuse(http.StatusConflict, "%v", err)
	} else if err != nil {
		return err
	}
	h := c.w.Header()
	h.Set("Content-Type", "application/gzip")
	h.Set("Content-Length", strconv.Itoa(archive.Len()))
	h.Set("Content-Disposition", fmt.Sprintf("attachment; filename=%q", fmt.Sprintf("%s-%d.tar.gz", host.Name, id)))
	_, _ = archive.WriteTo(c.w) // The length tells the client if this fails.
	return nil
}

func treeOf(o *validator.Outline) Tree {
	return Tree{Prefix: o.Prefix.String(), Hash: o.Hash, Condition: o.Condition, Faults: o.Faults, Fault: o.Fault, Children: each(o.Children, treeOf)}
}

func (s *server) tree(c *call) error {
	host, err := s.named(c)
	if err != nil {
		return err
	}
	verdict, err := s.Watcher.Outline(c.Context(), host.Name)
	switch {
	case errors.Is(err, watch.ErrNoEvidence):
		return refuse(http.StatusNotFound, "%v", err)
	case err != nil:
		return err
	case verdict.Outline == nil:
		return refuse(http.StatusNotFound, "the evidence of %s has no tree that was judged", host.Name)
	}
	return send(c.w, http.StatusOK, treeOf(verdict.Outline))
}
