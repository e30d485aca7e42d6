package api

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store/storetest"
)

const stray = "/tmp/stray\x1b[2J"

// Every route succeeds once, in the life of two hosts.
func TestLifeOfHosts(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		r := newRig(t, database, false)
		web, laptop := r.image.Host("web"), r.image.Host("laptop")
		r.enlist(web, laptop)
		r.decide(web, laptop)
		r.lookBack()
		r.sessions()
		r.refusals()
		for _, path := range []string{"/v1/hosts/web/ear?nonce=0123456789", "/v1/ear-keys", "/v1/outdated", "/v1/webhook-secret", "/metrics"} {
			r.do(200, "GET "+path, "")
		}
		r.do(204, "DELETE /v1/hosts/web", "")
		r.refuses(404, "GET /v1/hosts/web", "", `no host "web"`)
		for _, route := range new(server).routes() {
			if !r.seen[route.method+" "+route.path] {
				t.Errorf("%s %s never succeeded", route.method, route.path)
			}
		}
	})
}

func (r *rig) enlist(web, laptop *simulate.Host) {
	added := get[Host](r, 201, "POST /v1/hosts", jsonOf(NewHost{Name: "web", Key: string(web.Key()), Dials: true}))
	if added.State != "silent" || added.Checked != nil || added.Group != "default" || added.Key != string(web.Key()) {
		r.Errorf("a host that was never checked is %+v", added)
	}
	r.dial(web, laptop, r.image.Host("stranger"))
	r.becomes("web", "good")
	for _, join := range until(r, "/v1/joins", func(j Joins) bool { return len(j.Joins) == 2 }).Joins {
		if join.Name == "stranger" {
			r.do(204, fmt.Sprint("DELETE /v1/joins/", join.ID), "")
		} else if h := get[Host](r, 201, fmt.Sprint("POST /v1/joins/", join.ID), `{"group": "lab"}`); h.Group != "lab" || len(join.Fingerprint) != 64 {
			r.Errorf("%+v became %+v", join, h)
		}
	}
	r.becomes("laptop", "good")
	if got := get[Hosts](r, 200, "GET /v1/hosts?group=default", ""); len(got.Hosts) != 1 || got.Hosts[0].Name != "web" {
		r.Errorf("the default group has %+v", got)
	}
	if h := get[Host](r, 200, "PATCH /v1/hosts/laptop", `{"group": ""}`); h.Group != "default" {
		r.Errorf("moved to %q", h.Group)
	}
}

func (r *rig) decide(hosts ...*simulate.Host) {
	before := get[Summary](r, 200, "GET /v1/summary", "")
	for _, host := range hosts {
		host.Run(stray)
		if h := r.becomes(host.Name, "bad"); len(h.Faults) != 1 || h.Faults[0].Name != stray {
			r.Fatalf("got %+v", h)
		}
	}
	if now := get[Summary](r, 200, "GET /v1/summary", ""); now.Bad != 2 || now.Faults != 1 || now.Revision == before.Revision {
		r.Errorf("from %+v to %+v", before, now)
	}
	if tree := get[Tree](r, 200, "GET /v1/hosts/web/tree", ""); tree.Faults != 1 {
		r.Errorf("the tree has %d faults", tree.Faults)
	}
	faults := get[Faults](r, 200, "GET /v1/faults?host=web", "").Faults
	if len(faults) != 1 || faults[0].Hosts != 2 || faults[0].Approved {
		r.Fatalf("one file on two hosts is %+v", faults)
	}
	path, digest := "/v1/faults/"+url.PathEscape(faults[0].ID), simulate.Digest(stray)
	if first := get[FaultDetail](r, 200, "GET "+path+"?limit=1", ""); len(first.Sightings) != 1 || first.Next != "laptop" {
		r.Errorf("the first page is %+v", first)
	}
	r.refuses(400, "POST "+path+"/acknowledge", `{"why": " "}`, "say why")
	if f := get[FaultDetail](r, 200, "POST "+path+"/acknowledge", `{"why": "seen"}`); f.Unacknowledged != 0 || f.Present != 2 || f.Sightings[0].Acknowledged.Who != Admin {
		r.Errorf("acknowledged: %+v", f)
	}

	deploy := r.as(bearer(get[Token](r, 201, "POST /v1/tokens", `{"name": "deploy"}`).Secret))
	approval := jsonOf(NewApproval{strings.ToUpper(digest), "ours"})
	if a := get[Approval](deploy, 201, "POST /v1/approvals", approval); a.Digest != digest || a.Who != "deploy" || a.Why != "ours" {
		r.Errorf("approved: %+v", a)
	}
	r.refuses(409, "POST /v1/approvals", approval, "exists already")
	r.becomes("web", "good")
	if !get[FaultDetail](r, 200, "GET "+path, "").Approved {
		r.Error("the fault does not show its approval")
	}
	r.do(200, "DELETE /v1/approvals/"+digest, "")
	r.becomes("web", "bad")
	if all := get[Approvals](r, 200, "GET /v1/approvals", "").Approvals; len(all) != 1 || all[0].Withdrawn == nil || all[0].Withdrawn.Who != Admin {
		r.Errorf("on record: %+v", all)
	}
}

func (r *rig) lookBack() {
	var states []string
	var last Change
	for after := ""; ; {
		page := get[History](r, 200, "GET /v1/hosts/web/history?limit=1&after="+after, "")
		last = page.Changes[0]
		if states, after = append(states, last.State), page.Next; after == "" {
			break
		}
	}
	if !slices.Equal(states, []string{"bad", "good", "bad", "good"}) {
		r.Errorf("the history is %v", states)
	}
	if archive, _ := r.do(200, fmt.Sprintf("GET /v1/hosts/web/history/%d/evidence", last.ID), ""); !bytes.HasPrefix(archive, []byte{0x1f, 0x8b}) {
		r.Errorf("the archive starts with %.20q", archive)
	}
	r.refuses(404, fmt.Sprintf("GET /v1/hosts/laptop/history/%d/evidence", last.ID), "", "has no change")
}

func (r *rig) refusals() {
	key := string(r.image.Host("new").Key())
	host := func(h NewHost) string { return jsonOf(h) }
	for _, name := range []string{"", "-oProxyCommand=x", "a b", "a;b", "$(id)", "a`b", "../a", "a\n", "a\x00", strings.Repeat("a", 300)} {
		r.refuses(400, "POST /v1/hosts", host(NewHost{Name: name, Key: key}), "not a name")
	}
	for _, c := range []struct {
		status           int
		line, body, says string
	}{
		{409, "POST /v1/hosts", host(NewHost{Name: "web", Key: key}), "exists already"},
		{400, "POST /v1/hosts", host(NewHost{Name: "new"}), "either"},
		{400, "POST /v1/hosts", host(NewHost{Name: "new", Key: "x"}), `"key"`},
		{400, "POST /v1/hosts", host(NewHost{Name: "new", CA: key}), `"ca"`},
		{400, "POST /v1/hosts", host(NewHost{Name: "new", Key: key, Group: "nowhere"}), "no such group"},
		{400, "POST /v1/hosts", `{"name": "new", "via": "id"}`, `unknown field "via"`},
		{400, "POST /v1/hosts", `{"name": `, "JSON"},
		{400, "POST /v1/hosts", `[]`, "a JSON array; want an object"},
		{400, "POST /v1/hosts", `{"dials": "yes"}`, `"dials" is a JSON string; want a bool`},
		{400, "GET /v1/hosts?state=bad;x", "", "the query"},
		{400, "POST /v1/tokens", `{"name": "a"} {}`, "more after"},
		{400, "POST /v1/tokens", `{"name": "a", "readonly": true}`, "unknown field"},
		{400, "POST /v1/tokens", `{"name": "a b"}`, "will not do"},
		{409, "POST /v1/tokens", `{"name": "admin"}`, "exists already"},
		{409, "DELETE /v1/tokens/admin", "", "--token-file"},
		{413, "POST /v1/tokens", strings.Repeat(" ", smallBody+1), "16 KiB"},
		{400, "PATCH /v1/hosts/web", `{}`, `no "group"`},
		{404, "PATCH /v1/hosts/new", `{"group": "lab"}`, "no host"},
		{404, "DELETE /v1/hosts/new", "", "no host"},
		{404, "GET /v1/hosts/new/history", "", "no host"},
		{404, "GET /v1/faults?host=new", "", "no host"},
		{404, "GET /v1/faults/new", "", "no fault"},
		{404, "POST /v1/faults/new/acknowledge", `{"why": "x"}`, "no fault"},
		{404, "POST /v1/joins/999", "", "no request"},
		{404, "DELETE /v1/joins/999", "", "no request"},
		{404, "DELETE /v1/tokens/new", "", "no token"},
		{404, "DELETE /v1/approvals/" + simulate.Digest("new"), "", "no approval"},
		{400, "POST /v1/approvals", `{"digest": "sha256:12", "why": "x"}`, "digest"},
		{400, "GET /v1/hosts?state=fine", "", "good, bad or silent"},
		{400, "GET /v1/hosts?limit=0", "", "limit"},
		{400, "GET /v1/hosts?search=%00", "", "not text"},
		{400, "GET /v1/hosts/%ff", "", "not text"},
		{400, "GET /v1/hosts/web/history?after=x", "", "number"},
		{400, "GET /v1/hosts/web/ear?nonce=1", "", "nonce"},
		{404, "GET /v2/hosts", "", "no route"},
		{405, "PUT /v1/hosts", "", "GET, POST"},
	} {
		r.refuses(c.status, c.line, c.body, c.says)
	}
}

func TestClientFollowsPages(t *testing.T) {
	r := newRig(t, storetest.SQLite(t), false)
	key := string(r.image.Host("a").Key())
	for _, name := range []string{"c", "a", "b", "d"} {
		r.do(201, "POST /v1/hosts", "\ufeff"+jsonOf(NewHost{Name: name, Key: key, Dials: true})+"\r\n")
	}
	client, err := NewClient(r.url+"/", adminToken, nil)
	r.must(err)
	defer client.Close()
	pages := 0
	hosts, err := All(t.Context(), client, "/v1/hosts", url.Values{"limit": {"2"}}, func(p Hosts) ([]Host, string) {
		pages++
		return p.Hosts, p.Next
	})
	if names := each(hosts, func(h Host) string { return h.Name }); err != nil || pages != 2 || !slices.Equal(names, []string{"a", "b", "c", "d"}) {
		t.Errorf("got %v in %d pages, %v", names, pages, err)
	}
	// Nothing of the database's own error reaches a client, and the file's token still works.
	r.must(r.Close())
	r.refuses(http.StatusServiceUnavailable, "GET /v1/hosts", "", "its log says why")
	r.do(200, "GET /v1/session", "")
}

func FuzzParseBody(f *testing.F) {
	f.Add([]byte(`{"name": "a", "key": "b", "dials": true}`))
	f.Add([]byte("\xff\xfe{\x00}\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if host, err := parseBody[NewHost](data); err == nil {
			if again, err := parseBody[NewHost]([]byte(jsonOf(host))); err != nil || again != host {
				t.Errorf("%+v came back as %+v, %v", host, again, err)
			}
		}
	})
}
