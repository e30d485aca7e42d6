package store

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"
)

// AddToken makes a token, and returns its secret, of which only the hash is stored.
func (s *Store) AddToken(ctx context.Context, name string, readOnly bool) (secret string, err error) {
	if err := checkName("token", name); err != nil {
		return "", err
	}
	secret = rand.Text()
	if err := s.write(ctx, func(c *conn) error { return c.addToken(name, secret, readOnly) }); err != nil {
		return "", err
	}
	return secret, nil
}

func (c *conn) addToken(name, secret string, readOnly bool) error {
	if c.exec(`INSERT INTO tokens (name, hash, read_only, created) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
		name, hashOf([]byte(secret)), readOnly, c.now()) == 0 {
		return exists("token", name)
	}
	return nil
}

// SetToken stores a given secret, such as the token file's, in place of any token with that name or secret.
func (s *Store) SetToken(ctx context.Context, name, secret string, readOnly bool) error {
	if err := checkName("token", name); err != nil {
		return err
	} else if secret == "" {
		return fmt.Errorf("an empty token is %w", ErrInvalid)
	}
	return s.write(ctx, func(c *conn) error {
		a := args{name, hashOf([]byte(secret)), readOnly}
		if c.get(`SELECT name FROM tokens WHERE name = $1 AND hash = $2 AND read_only = $3`, a, new(string)) {
			return nil // Its sessions go on.
		}
		c.exec(`DELETE FROM tokens WHERE name = $1 OR hash = $2`, a[:2]...)
		return c.addToken(name, secret, readOnly)
	})
}

// Tokens lists the tokens by name.
func (s *Store) Tokens(ctx context.Context) ([]Token, error) { return s.tokens(ctx, `ORDER BY name`) }

func (s *Store) tokens(ctx context.Context, rest string, a ...any) (tokens []Token, err error) {
	err = s.read(ctx, func(c *conn) error {
		var t Token
		c.each(`SELECT name, read_only, created FROM tokens `+rest, a, args{&t.Name, &t.ReadOnly, when{&t.Created}}, func() { tokens = append(tokens, t) })
		return nil
	})
	return tokens, err
}

func onlyToken(tokens []Token, err error) (Token, error) {
	if err != nil {
		return Token{}, err
	} else if len(tokens) == 0 {
		return Token{}, fmt.Errorf("the token was %w", ErrNotFound)
	}
	return tokens[0], nil
}

// RemoveToken ends a token and its sessions.
func (s *Store) RemoveToken(ctx context.Context, name string) error {
	return s.write(ctx, func(c *conn) error {
		if c.exec(`DELETE FROM tokens WHERE name = $1`, name) == 0 {
			return notFound("token", name)
		}
		return nil
	})
}

// CheckToken returns the token that has a secret, or ErrNotFound.
func (s *Store) CheckToken(ctx context.Context, secret string) (Token, error) {
	return onlyToken(s.tokens(ctx, `WHERE hash = $1`, hashOf([]byte(secret))))
}

// maxSessions bounds the sessions of one token. One more ends the oldest.
const maxSessions = 1000

// AddSession starts a session, which ends after ttl or with its token.
func (s *Store) AddSession(ctx context.Context, tokenName string, ttl time.Duration) (secret string, err error) {
	secret = rand.Text()
	err = s.write(ctx, func(c *conn) error {
		if !c.get(`SELECT name FROM tokens WHERE name = $1`, args{tokenName}, new(string)) {
			return notFound("token", tokenName)
		}
		c.exec(`DELETE FROM sessions WHERE token = $1 AND hash NOT IN (SELECT hash FROM sessions WHERE token = $1 ORDER BY expires DESC LIMIT $2)`,
			tokenName, maxSessions-1)
		c.exec(`INSERT INTO sessions (hash, token, expires) VALUES ($1, $2, $3)`, hashOf([]byte(secret)), tokenName, c.now()+ttl.Milliseconds())
		return nil
	})
	if err != nil {
		return "", err
	}
	return secret, nil
}

// CheckSession returns the token of a session, or ErrNotFound.
func (s *Store) CheckSession(ctx context.Context, secret string) (Token, error) {
	return onlyToken(s.tokens(ctx, `WHERE name = (SELECT token FROM sessions s WHERE s.hash = $1 AND expires > $2)`, hashOf([]byte(secret)), s.now()))
}

// RemoveSession ends a session, if there is one.
func (s *Store) RemoveSession(ctx context.Context, secret string) error {
	return s.write(ctx, func(c *conn) error {
		c.exec(`DELETE FROM sessions WHERE hash = $1`, hashOf([]byte(secret)))
		return nil
	})
}

// Secret returns 32 random bytes, which are the same for all servers and for ever.
func (s *Store) Secret(ctx context.Context, name string) (secret []byte, err error) {
	fresh := make([]byte, 32)
	_, _ = rand.Read(fresh) // It never fails.
	err = s.write(ctx, func(c *conn) error {
		c.exec(`INSERT INTO secrets (name, data) VALUES ($1, $2) ON CONFLICT DO NOTHING`, name, fresh)
		c.get(`SELECT data FROM secrets WHERE name = $1`, args{name}, &secret)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return secret, nil
}
