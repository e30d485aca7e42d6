package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"time"

	"example.com/dendro/fleet/internal/store"
)

// Admin is the name of the token in the server's token file.
const Admin = "admin"

const sessionTime = 12 * time.Hour

var (
	errNoToken    = refuse(http.StatusUnauthorized, "this needs a token: send Authorization: Bearer TOKEN")
	errWrongToken = refuse(http.StatusUnauthorized, "the server does not know this token")
	tokenName     = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`)
)

// admitCall sets c.who, or refuses the call.
func (s *server) admitCall(c *call, needed access) (err error) {
	// A browser adds the cookie to any site's request, but never a bearer token.
	scheme, secret, _ := strings.Cut(c.Header.Get("Authorization"), " ")
	bearer := strings.EqualFold(scheme, "Bearer")
	if !bearer && s.crossSite.Check(c.Request) != nil {
		return refuse(http.StatusForbidden, "the request comes from another site")
	}
	cookie, noCookie := c.Cookie(s.cookie("", 0).Name)
	switch {
	case needed == anyone:
		return nil
	case bearer:
		c.who, err = s.checkToken(c, strings.TrimSpace(secret))
	case noCookie != nil:
		return errNoToken
	default:
		var token store.Token
		if token, err = s.Store.CheckSession(c.Context(), cookie.Value); errors.Is(err, store.ErrNotFound) {
			return refuse(http.StatusUnauthorized, "the session has ended; log in again")
		}
		c.who = tokenOf(token)
	}
	if err == nil && needed == writers && c.who.ReadOnly {
		return refuse(http.StatusForbidden, "the token %q is read-only", c.who.Name)
	}
	return err
}

func (s *server) checkToken(c *call, secret string) (Token, error) {
	if hash := sha256.Sum256([]byte(secret)); subtle.ConstantTimeCompare(hash[:], s.tokenHash[:]) == 1 {
		return Token{Name: Admin}, nil
	} else if secret == "" {
		return Token{}, errNoToken
	}
	token, err := s.Store.CheckToken(c.Context(), secret)
	if errors.Is(err, store.ErrNotFound) {
		err = errWrongToken
	}
	return tokenOf(token), err
}

func tokenOf(t store.Token) Token {
	return Token{Name: t.Name, ReadOnly: t.ReadOnly, Created: t.Created}
}

// cookie returns the page's. The prefix keeps a neighbouring domain from setting it.
func (s *server) cookie(value string, age time.Duration) *http.Cookie {
	name := "dendro-fleet"
	if s.Secure {
		name = "__Host-" + name
	}
	return &http.Cookie{
		Name: name, Value: value, Path: "/", MaxAge: int(age.Seconds()),
		HttpOnly: true, Secure: s.Secure, SameSite: http.SameSiteStrictMode,
	}
}

func (s *server) session(c *call) error { return send(c.w, http.StatusOK, c.who) }

func (s *server) logIn(c *call) error {
	login, err := receive[Login](c, smallBody)
	if err != nil {
		return err
	}
	if c.who, err = s.checkToken(c, strings.TrimSpace(login.Token)); err != nil {
		return err
	}
	secret, err := s.Store.AddSession(c.Context(), c.who.Name, sessionTime)
	if err != nil {
		return err
	}
	http.SetCookie(c.w, s.cookie(secret, sessionTime))
	return s.session(c)
}

func (s *server) logOut(c *call) error {
	gone := s.cookie("", -time.Second)
	if cookie, err := c.Cookie(gone.Name); err == nil {
		if err := s.Store.RemoveSession(c.Context(), cookie.Value); err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	http.SetCookie(c.w, gone)
	return c.done(nil)
}

func (s *server) tokens(c *call) error {
	tokens, err := s.Store.Tokens(c.Context())
	if err != nil {
		return err
	}
	return send(c.w, http.StatusOK, Tokens{each(tokens, tokenOf)})
}

func (s *server) addToken(c *call) error {
	wanted, err := receive[NewToken](c, smallBody)
	if err != nil {
		return err
	} else if !tokenName.MatchString(wanted.Name) {
		return invalid("the name %.80q will not do: want up to 64 letters, digits and ._@-, with a letter or a digit first", wanted.Name)
	}
	secret, err := s.Store.AddToken(c.Context(), wanted.Name, wanted.ReadOnly)
	if err := s.changed(c, "added a token", wanted.Name, err); err != nil {
		return about("token", wanted.Name, err)
	}
	return send(c.w, http.StatusCreated, Token{Name: wanted.Name, ReadOnly: wanted.ReadOnly, Secret: secret})
}

func (s *server) removeToken(c *call) error {
	name := c.PathValue("name")
	if name == Admin {
		return refuse(http.StatusConflict, "%q is the token in the server's --token-file; to replace it, delete that file and restart the server", Admin)
	}
	return c.done(about("token", name, s.changed(c, "removed a token", name, s.Store.RemoveToken(c.Context(), name))))
}
