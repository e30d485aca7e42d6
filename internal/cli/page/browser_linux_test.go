package page_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// browser is a tab of a real Chromium.
type browser struct {
	*testing.T
	ctx context.Context
}

func startBrowser(t *testing.T) context.Context {
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath("chromium"), chromedp.Flag("no-sandbox", os.Geteuid() == 0)}
	for _, flag := range strings.Fields("headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync disable-dev-shm-usage") {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	browser{t, ctx}.do()
	return ctx
}

func (b browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	if err := chromedp.Do(b.ctx, actions...); err != nil {
		b.Fatal(err)
	}
}

func (b browser) open(v *validator.Verdict) {
	b.Helper()
	path := filepath.Join(b.TempDir(), "verdict.html")
	if err := os.WriteFile(path, []byte(render(b, v)), 0o600); err != nil {
		b.Fatal(err)
	}
	b.do(chromedp.Navigate("file://" + path))
}

func (b browser) want(expression, want string) {
	b.Helper()
	if got, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")")); err != nil || got != want {
		b.Errorf("%s: got %q, %v; want %q", expression, got, err, want)
	}
}

func hostileNames(t *testing.T) []sml.Text {
	data, err := os.ReadFile("../../../testdata/ima/odd/binary_runtime_measurements")
	if err != nil {
		t.Fatal(err)
	}
	entries, err := imalog.Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	names := []sml.Text{`</script><script>document.title="ran"</script>`, "<!--<script>", `"><img src=x onerror=alert(1)>`,
		"</title></svg><b>", "/bin/\u202egpj.exe", "/\u05d0/\u05d1", "a\x00\x1b[2J\r\n\xff\u2028", "{{.}}&amp;", sml.Text(strings.Repeat("w", 4096))}
	for _, e := range entries {
		if name := sml.Text(sml.RecordItem(e.Record).Name); name.String() != string(name) || strings.ContainsAny(string(name), `<>&"'`) {
			names = append(names, name)
		}
	}
	return names
}

func TestInChromium(t *testing.T) {
	ctx := startBrowser(t)
	const rows, first = `document.getElementById("rows").rows.length`, `document.querySelector("#rows td").textContent`

	t.Run("hostile names are text", func(t *testing.T) {
		b := browser{t, ctx}
		const elements = `[...document.querySelectorAll("*")].map(e => e.localName).join()`
		b.do(chromedp.EmulateViewport(360, 700))
		b.open(naming("plain"))
		plain, err := chromedp.Run(ctx, chromedp.Evaluate[string](elements))
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range hostileNames(t) {
			b.open(naming(name))
			b.want(elements, plain)
			b.want("document.title", "FAIL: dendro verdict")
			b.want(`document.getElementById("search").hidden`, "false")
			for _, selector := range []string{"#rows td", "#excused td", "#missing td", "#notices code", "#tamper td", "#limits li"} {
				b.want(`document.querySelector("`+selector+`").textContent`, name.String())
			}
			says := "the agent says: " + naming(name).Faults[0].Context.String()
			b.want(`document.querySelector("#rows .context").textContent`, "the name belongs to "+name.String()+"; "+says)
			b.want(`document.querySelector("#excused .context").textContent`, says)
			b.want("document.documentElement.scrollWidth <= innerWidth", "true")
		}
	})

	t.Run("search among a million faults", func(t *testing.T) {
		b := browser{t, ctx}
		v := withFaults(1_000_000)
		v.Faults[0].Executed, v.Faults[300].Context = true, &sml.Context{Container: "web"}
		b.open(v)
		b.want(rows, "200")
		b.do(chromedp.Click(chromedp.ID("more")))
		b.want(rows, "400")
		b.do(chromedp.SendKeys(chromedp.ID("search"), "NEW 0049999"))
		b.want(rows, "1")
		b.want(first, "/usr/bin/file-0049999")
		b.do(chromedp.SendKeys(chromedp.ID("search"), "x"))
		b.want(`document.getElementById("found").textContent`, "No match.")
		b.want(`(search.value = "executed", search.dispatchEvent(new Event("input")), rows.textContent)`, "/usr/bin/file-0000000new, executed"+v.Faults[0].Digest)
		b.want(`(search.value = "container web", search.dispatchEvent(new Event("input")), rows.querySelector("td").textContent)`, "/usr/bin/file-0000300")
	})

	t.Run("the policy admits only the page's own script and style", func(t *testing.T) {
		b := browser{t, ctx}
		b.open(naming("plain"))
		b.want(`getComputedStyle(document.querySelector("dl")).marginTop`, "19.2px")
		b.want(`(document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = true"})), window.ran)`, "undefined")
	})

	t.Run("without JavaScript", func(t *testing.T) {
		b := browser{t, ctx}
		if _, err := chromedp.Call(ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true}); err != nil {
			t.Fatal(err)
		}
		b.open(withFaults(300))
		b.want(rows, "200")
		b.want(first, "/usr/bin/file-0000000")
		b.want(`document.getElementById("found").innerText`, "Showing 200 of 300. Searching needs JavaScript.")
		b.want(`document.getElementById("search").checkVisibility()`, "false")
	})
}
