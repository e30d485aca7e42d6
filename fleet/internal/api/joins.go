package api

import (
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/sml"
)

func joinOf(j store.Join) Join {
	join := Join{ID: j.ID, Name: j.Name, Key: string(j.Key), Address: sml.Text(j.From), Asked: j.First, Remark: j.Note}
	if block, _ := pem.Decode(j.Key); block != nil {
		join.Fingerprint = fmt.Sprintf("%x", sha256.Sum256(block.Bytes))
	}
	return join
}

func (s *server) joins(c *call) error {
	joins, err := s.Store.Joins(c.Context())
	if err != nil {
		return err
	}
	return send(c.w, http.StatusOK, Joins{each(joins, joinOf)})
}

func (s *server) admit(c *call) error {
	id, err := number("the request's ID", c.PathValue("id"))
	if err != nil {
		return err
	}
	patch, err := receive[HostPatch](c, smallBody)
	if err != nil {
		return err
	} else if patch.Group == nil {
		patch.Group = new("")
	}
	group, err := s.group(*patch.Group)
	if err != nil {
		return err
	}
	host, err := s.Store.AdmitJoin(c.Context(), id, group)
	if errors.Is(err, store.ErrExists) {
		return refuse(http.StatusConflict, "a host has this name already")
	} else if err := s.changed(c, "admitted a host", host.Name, err); err != nil {
		return about("request to join", c.PathValue("id"), err)
	}
	return sendHost(c, http.StatusCreated, host)
}

func (s *server) refuseJoin(c *call) error {
	text := c.PathValue("id")
	id, err := number("the request's ID", text)
	if err != nil {
		return err
	}
	return c.done(about("request to join", text, s.changed(c, "refused a request to join", text, s.Store.RefuseJoin(c.Context(), id))))
}
