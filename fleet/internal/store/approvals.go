package store

import (
	"context"
	"fmt"
	"regexp"
	"strings"
)

var digestForm = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,31}:([0-9a-f]{2}){16,64}$`)

// Approve lets a digest, ALGORITHM:HEX, pass on every host, and acknowledges its fault.
func (s *Store) Approve(ctx context.Context, digest, who, why string) error {
	if digest = strings.ToLower(digest); !digestForm.MatchString(digest) {
		return fmt.Errorf("the digest is %w: it must be ALGORITHM:HEX", ErrInvalid)
	}
	return s.write(ctx, func(c *conn) error {
		if c.exec(`INSERT INTO approvals (digest, at, who, why) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
			digest, c.now(), clip(who, maxName), clip(why, maxText)) == 0 {
			return exists("approval of", digest)
		}
		c.acknowledge(idOf("digest", digest), who, why)
		c.moved.Approvals++
		return nil
	})
}

// Withdraw ends an approval, which stays on record.
func (s *Store) Withdraw(ctx context.Context, digest, who, why string) error {
	return s.write(ctx, func(c *conn) error {
		if c.exec(`UPDATE approvals SET withdrawn_at = $1, withdrawn_who = $2, withdrawn_why = $3 WHERE digest = $4 AND withdrawn_at = 0`,
			c.now(), clip(who, maxName), clip(why, maxText), strings.ToLower(digest)) == 0 {
			return notFound("approval of", digest)
		}
		c.moved.Approvals++
		return nil
	})
}

// Approvals lists all approvals, the withdrawn too, the newest first.
func (s *Store) Approvals(ctx context.Context) (approvals []Approval, err error) {
	err = s.read(ctx, func(c *conn) error {
		var a Approval
		var end Act
		c.each(`SELECT digest, at, who, why, withdrawn_at, withdrawn_who, withdrawn_why FROM approvals ORDER BY id DESC`, nil,
			args{&a.Digest, when{&a.At}, &a.Who, &a.Why, when{&end.At}, &end.Who, &end.Why}, func() {
				a.Withdrawn = end.ifDone()
				approvals = append(approvals, a)
			})
		return nil
	})
	return approvals, err
}

// Approved lists the digests that are approved, sorted.
func (s *Store) Approved(ctx context.Context) (digests []string, err error) {
	err = s.read(ctx, func(c *conn) error {
		digests = column[string](c, `SELECT digest FROM approvals WHERE withdrawn_at = 0 ORDER BY digest`)
		return nil
	})
	return digests, err
}
