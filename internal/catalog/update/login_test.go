package update

import (
	"bytes"
	"errors"
	"net/http"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/apttest"
)

func TestAPasswordIsUsedButNotStored(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("a", "1")}})
	r.setIntercept(func(w http.ResponseWriter, request *http.Request) bool {
		_, password, _ := request.BasicAuth()
		if password != "secret" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		return password != "secret"
	})
	logins := r.write("auth.conf", []byte("machine "+r.url+" login me password secret"))
	r.url = strings.Replace(r.url, "//", "//me:secret@", 1)
	r.trust(r.source("stable", false))
	stored, err := r.store.Sources()
	r.must(err)
	if bytes.Contains(append(stored[0].Config, storable(RPMSource(rpm.Config{URL: r.url}, false))...), []byte("secret")) {
		t.Error("the password is stored")
	}
	if _, err := Update(t.Context(), r.store, nil, r.options); !errors.Is(err, fetch.ErrUnreachable) {
		t.Errorf("got %v", err)
	}
	r.options.Client.Logins, err = fetch.ReadLogins(logins)
	r.must(err)
	r.update(ran("/bin/a", "a 1"))
	r.wantStatus("/bin/a", "a 1", store.Shipped)
}
