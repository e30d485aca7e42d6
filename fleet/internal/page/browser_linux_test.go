package page_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/sml"
)

const (
	counts = `texts(".tiles b")` // bad, silent, good
	listed = `texts("#hosts td:first-child")`
	stale  = `[Boolean($("#lost")), document.title.startsWith("Out of date")]`
	// green says whether anything has the colour of what is good.
	green = `$$("#view *").some(e => getComputedStyle(e).color === "rgb(23, 112, 58)")`
)

// The steps are one operator's day, and each goes on from the last.
func TestInChromium(t *testing.T) {
	w := newWorld(t, t.Output())
	web1, web2 := w.add("web1"), w.add("web2")
	w.add("quiet")
	w.dial(web1, web2)

	w.logIn("wrong")
	w.want(`texts(".problem")`, "The server does not know this token.")
	w.logIn(adminToken)
	w.want(counts, "0|1|2")
	w.want(listed, "quiet|web1|web2")
	w.eval(`document.onsecuritypolicyviolation = onerror = onunhandledrejection = e => window.failure = e.reason ?? e.blockedURI ?? e`)

	w.updatesKeepTyping(web1, web2)
	w.withdrawAndAcknowledge(web1, web2)
	w.eachHostKeepsItsContext(web1, web2)
	w.hostileNames(web1)
	w.joining()
	w.paging()
	w.lostServer()
	w.want(`window.failure`, "undefined")
	w.want(`performance.getEntriesByType("resource").every(r => r.name.startsWith(origin + "/"))`, "true")
	w.want(`document.body.innerHTML = "<b>"`, "TypeError: Failed to set the 'innerHTML' property on 'Element': This document requires 'TrustedHTML' assignment.")
	w.readOnly()
}

func (w *world) updatesKeepTyping(web1, web2 *simulate.Host) {
	w.eval(`$("#search").focus()`)
	w.keys("we")
	w.want(listed, "web1|web2")
	web2.Run("/tmp/stray")
	w.want(listed, "web2|web1")
	w.keys("b2")
	w.want(listed, "web2")
	w.want(`$("#search").value + " " + location.hash`, "web2 #hosts?search=web2")

	w.press("Approve")
	w.keys("\r") // It needs a reason.
	w.keys("our <b>")
	web1.Run("/tmp/stray")
	w.want(`texts("#faults .tag")`, "on 2 hosts")
	w.keys("tool\r")
	w.want(counts, "0|1|2")
	w.press("Approvals")
	w.want(`texts("td > code, td bdi")`, simulate.Digest("/tmp/stray")+"|our <b>tool")
	w.press("Where it was seen")
	w.want(`texts("td > a > code, td .tag")`, "/tmp/stray|was on 2 hosts|approved|acknowledged")
	w.eval(`$("#search").focus()`)
	w.keys("x")
	w.want(`texts(".empty")`, "No fault matches.")
	w.press("Approvals")
}

func (w *world) withdrawAndAcknowledge(hosts ...*simulate.Host) {
	w.press("Withdraw")
	w.keys("\r")
	w.want(`texts("td .tag")`, "withdrawn")
	w.want(`document.title`, "2 bad · 1 silent · Approvals · dendro fleet")
	w.open("host?name=web2")
	w.want(`texts(".timeline .tag").startsWith("bad|good|bad")`, "true")
	w.want(`$$(".drawing title").some(e => e.textContent === "faulty: /tmp/stray new")`, "true")
	w.eval(`fetch($(".timeline a").href).then(reply => window.download = reply.status)`)
	w.want(`window.download`, "200")

	for _, host := range hosts {
		host.Reboot()
	}
	w.press("/tmp/stray")
	w.want(`texts("#sightings td:first-child")`, "web1 had it|web2 had it")
	w.press("Acknowledge")
	w.keys("seen\r")
	w.want(`texts("#sightings bdi")`, "seen|seen")
	w.open("faults")
	w.want(`texts(".empty")`, "No faults.")
	w.open("host?name=nobody")
	w.want(`texts(".empty")`, `The server says: there is no host "nobody".`)
}

func (w *world) eachHostKeepsItsContext(web1, web2 *simulate.Host) {
	const units = `texts(".remark code:last-child")`
	w.open("faults")
	execute(web1, "/tmp/both", "first.service")
	w.want(units, "first.service")
	execute(web2, "/tmp/both", "second.service")
	w.want(`texts(".remark").startsWith("The first host's agent says")`, "true")
	w.open("host?name=web2")
	w.want(units, "second.service")
	w.press("/tmp/both")
	w.want(units, "first.service|second.service")
	w.want(`$$(".evidence").map(a => a.pathname.split("/")[3])`, "web1,web2")
	w.press("Approve")
	w.keys("fine\r")
	w.want(`texts("#sightings .tag")`, "had it|had it")
}

func (w *world) hostileNames(host *simulate.Host) {
	names := []sml.Text{
		`</script><script>window.failure="ran"</script>`, `"><img/src="x"/onerror=alert(1)>`, "</title></svg><b>", "javascript:alert(1)",
		"/bin/\u202egpj.exe", "/\u05d0/\u05d1", "a\x1b[2J\r\n\xff\u2028", "${1}&amp;#?", sml.Text(strings.Repeat("w", 2000)),
	}
	var shown []string
	for _, name := range names {
		execute(host, name, names[1])
		shown = append(shown, name.String())
	}
	slices.Sort(shown)
	const harmless = `[$$("#view :is(script, img, [onerror])").length, document.documentElement.scrollWidth <= innerWidth]`
	w.do(chromedp.EmulateViewport(360, 700))
	w.open("faults")
	w.want(`$$("td > a > code").map(e => e.textContent).sort().join("|")`, strings.Join(shown, "|"))
	w.want(`texts("tr:first-child .remark code")`, "sh|"+names[1].String())
	w.want(harmless, "0,true")
	w.eval(`$$("td > a").find(a => a.textContent.includes("onerror")).click()`)
	w.want(`texts("h1")`, names[1].String())
	w.want(harmless, "0,true")
	w.open("host?name=" + host.Name)
	w.want(`$$(".words code").some(e => e.textContent === "</title></svg><b>")`, "true")
	w.want(harmless, "0,true")
	w.open("hosts")
	w.want(counts, "1|1|1")
	w.want(harmless, "0,true")
	w.do(chromedp.EmulateViewport(1100, 800))
}

func (w *world) joining() {
	w.dial(w.image.Host("laptop"), w.image.Host("stranger"))
	w.open("joins")
	w.want(`$$("td .name").length`, "2")
	w.eval(`$$("tr").find(row => row.textContent.startsWith("laptop")).querySelector("button").click()`)
	w.keys("nowhere\r")
	w.want(`texts("dialog .problem").includes("nowhere") && $("#answer").value`, "nowhere")
	w.eval(`$("#answer").value = ""`)
	w.keys("\r")
	w.want(`$("dialog").open + texts("td .name")`, "falsestranger")
	w.open("hosts?state=good")
	w.want(listed, "laptop|web2")
}

func (w *world) paging() {
	for i := range 51 {
		w.add(fmt.Sprintf("idle%02d", i))
	}
	w.open("hosts")
	w.press("All silent hosts")
	w.want(`$$("#hosts tbody tr").length`, "50")
	w.press("Next page")
	w.want(listed, "idle50|quiet")
	w.want(`texts(".pager a")`, "First page")
}

func (w *world) lostServer() {
	w.open("hosts?state=good")
	w.want(green, "true")
	w.stop()
	w.want(stale, "true,true")
	w.want(green, "false")
	w.serve()
	w.want(stale, "false,false")

	// A request that hangs gives no error, and only time tells.
	w.eval(`window.fetch = () => new Promise(() => window.hung = true)`)
	w.want(`window.hung`, "true")
	w.eval(`(now => Date.now = () => now() + 60_000)(Date.now)`)
	w.want(stale, "true,true")
	w.want(green, "false")
}

func (w *world) readOnly() {
	token := must(api.Send[api.Token](w.Context(), w.server, http.MethodPost, "/v1/tokens", api.NewToken{Name: "viewer", ReadOnly: true}))
	must(api.Send[api.Approval](w.Context(), w.server, http.MethodPost, "/v1/approvals", api.NewApproval{Digest: simulate.Digest("other"), Why: "test"}))
	w.do(chromedp.Reload())
	w.press("Log out")
	w.logIn(token.Secret)
	w.want(`texts(".user .name")`, "viewer")
	for view, title := range map[string]string{"faults": "Faults", "host?name=web1": "web1 bad", "approvals": "Approvals", "joins": "Join requests"} {
		w.open(view)
		w.want(`texts("h1") + " " + Boolean($("td")) + " " + texts("button")`, title+" true Log out")
	}
	// Removing a token ends its session, and the page must then show nothing of the fleet.
	w.check(api.Delete(w.Context(), w.server, "/v1/tokens/viewer"))
	w.want(`texts("button, td")`, "Log in")
}
