package api

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strconv"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/sml"
)

func noteOf(a *store.Act) *Note {
	if a == nil {
		return nil
	}
	return &Note{Who: a.Who, When: a.At, Why: sml.Text(a.Why)}
}

// faultOf takes the approved digests in order.
func faultOf(f store.Fault, approved []string) Fault {
	fault := Fault{
		ID: f.ID, Fault: f.Fault, Tamper: f.Tamper, Hosts: f.Hosts, Present: f.Present, Unacknowledged: f.Unacknowledged,
		First: f.First, Last: f.Last, Acknowledged: noteOf(f.Acknowledged),
	}
	if f.Fault != nil {
		_, fault.Approved = slices.BinarySearch(approved, f.Fault.Digest)
	}
	return fault
}

func (s *server) faults(c *call) error {
	limit, err := c.limit()
	if err != nil {
		return err
	}
	q := c.URL.Query()
	all, err := strconv.ParseBool(cmp.Or(q.Get("all"), "false"))
	if err != nil {
		return invalid("all is %.40q; want true or false", q.Get("all"))
	}
	host := q.Get("host")
	if host != "" { // A misspelt name must not read as a host without faults.
		if _, err := s.Store.Host(c.Context(), host); err != nil {
			return about("host", host, err)
		}
	}
	faults, err := s.Store.Faults(c.Context(), store.FaultQuery{All: all, Host: host, Search: q.Get("search"), After: q.Get("after"), Limit: limit + 1})
	if err != nil {
		return err
	}
	approved, err := s.Store.Approved(c.Context())
	if err != nil {
		return err
	}
	page, next := paged(faults, limit, func(f store.Fault) Fault { return faultOf(f, approved) }, func(f store.Fault) string { return f.Cursor })
	return send(c.w, http.StatusOK, Faults{page, next})
}

func (s *server) fault(c *call) error {
	limit, err := c.limit()
	if err != nil {
		return err
	}
	id := c.PathValue("id")
	fault, err := s.Store.Fault(c.Context(), id)
	if err != nil {
		return about("fault", id, err)
	}
	sightings, err := s.Store.FaultHosts(c.Context(), id, c.URL.Query().Get("after"), limit+1)
	if err != nil {
		return about("fault", id, err)
	}
	approved, err := s.Store.Approved(c.Context())
	if err != nil {
		return err
	}
	page, next := paged(sightings, limit, func(on store.Sighting) Sighting {
		sighting := Sighting{Host: on.Host, First: on.First, Last: on.Last, Present: on.Present, Change: on.Change}
		if on.Fault != nil {
			sighting.Name, sighting.Context = on.Fault.Name, on.Fault.Context
		}
		if on.Acknowledged {
			sighting.Acknowledged = noteOf(fault.Acknowledged)
		}
		return sighting
	}, func(on store.Sighting) string { return on.Host })
	return send(c.w, http.StatusOK, FaultDetail{faultOf(fault, approved), page, next})
}

func receiveWhy(c *call, needed bool) (string, error) {
	reason, err := receive[Reason](c, smallBody)
	return reason.Why, cmp.Or(err, checkWhy(reason.Why, needed))
}

func (s *server) acknowledge(c *call) error {
	why, err := receiveWhy(c, true)
	if err != nil {
		return err
	}
	id := c.PathValue("id")
	if err := s.changed(c, "acknowledged a fault", id, s.Store.Acknowledge(c.Context(), id, c.who.Name, why)); err != nil {
		return about("fault", id, err)
	}
	return s.fault(c)
}

func approvalOf(a store.Approval) Approval {
	return Approval{Digest: a.Digest, Note: *noteOf(&a.Act), Withdrawn: noteOf(a.Withdrawn)}
}

func (s *server) approvals(c *call) error {
	approvals, err := s.Store.Approvals(c.Context())
	if err != nil {
		return err
	}
	return send(c.w, http.StatusOK, Approvals{each(approvals, approvalOf)})
}

// sendApproval answers with a digest's newest approval.
func (s *server) sendApproval(c *call, status int, digest string) error {
	approvals, err := s.Store.Approvals(c.Context())
	if err != nil {
		return err
	}
	i := slices.IndexFunc(approvals, func(a store.Approval) bool { return a.Digest == digest })
	if i < 0 {
		return errors.New("an approval that was just stored is not on record")
	}
	return send(c.w, status, approvalOf(approvals[i]))
}

func parseDigest(text string) (string, error) {
	digest, err := ruleflags.ParseDigest(text)
	if err != nil {
		return "", invalid("the digest: %.300v", err)
	}
	return digest, nil
}

func (s *server) approve(c *call) error {
	wanted, err := receive[NewApproval](c, smallBody)
	if err != nil {
		return err
	}
	digest, err := parseDigest(wanted.Digest)
	if err := cmp.Or(err, checkWhy(wanted.Why, true)); err != nil {
		return err
	}
	if err := s.changed(c, "approved a digest", digest, s.Store.Approve(c.Context(), digest, c.who.Name, wanted.Why)); err != nil {
		return about("approval of", digest, err)
	}
	return s.sendApproval(c, http.StatusCreated, digest)
}

func (s *server) withdraw(c *call) error {
	digest, err := parseDigest(c.PathValue("digest"))
	if err != nil {
		return err
	}
	why, err := receiveWhy(c, false)
	if err != nil {
		return err
	}
	if err := s.changed(c, "withdrew an approval", digest, s.Store.Withdraw(c.Context(), digest, c.who.Name, why)); err != nil {
		return about("approval of", digest, err)
	}
	return s.sendApproval(c, http.StatusOK, digest)
}
