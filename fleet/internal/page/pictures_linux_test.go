//go:build manual

package page_test

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"example.com/dendro/fleet/internal/simulate"
)

var folder = flag.String("pictures", ".", "write the screenshots into this folder")

// TestPictures takes the README's picture, and one of each view for whoever changes the style.
func TestPictures(t *testing.T) {
	w := newWorld(t, io.Discard)
	var hosts []*simulate.Host
	for i := range 48 {
		hosts = append(hosts, w.add(fmt.Sprintf("%s-%02d", []string{"web", "db", "build"}[i%3], i/3+1)))
	}
	w.dial(append(hosts[:47:47], w.image.Host("laptop-7"))...)
	w.logIn(adminToken)
	w.want(counts, "0|1|47")
	execute(hosts[4], "/usr/local/bin/backup", "cron.service")
	w.want(counts, "1|1|46")
	execute(hosts[6], "/dev/shm/miner", "php-fpm.service")
	execute(hosts[18], "/dev/shm/miner", "php-fpm.service")
	w.want(counts, "3|1|44")
	w.shoot("fleet", 1100, 730)
	w.shoot("phone", 380, 1100)
	w.press("Approve")
	w.shoot("dialog", 1100, 600)
	w.press("Cancel")
	w.press("/dev/shm/miner")
	w.want(`$$("#sightings .name").length`, "2")
	w.shoot("fault", 1100, 600)
	w.shoot("fault-phone", 380, 800)
	w.open("faults")
	w.press("Approve")
	w.keys("Not ours after all\r")
	w.want(`$("dialog").open + texts(".count")`, "false1|1")
	w.shoot("faults", 1100, 350)
	w.open("approvals")
	w.want(`texts("td .tag")`, "in force")
	w.shoot("approvals", 1100, 300)
	w.press("Withdraw")
	w.keys("\r")
	w.want(`texts("td .tag")`, "withdrawn")
	w.shoot("approvals-phone", 380, 500)
	w.open("joins")
	w.want(`texts("td .name")`, "laptop-7")
	w.shoot("joins", 1100, 300)
	must(chromedp.Call(w.tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}},
	}))
	w.open("host?name=web-03")
	w.want(`Boolean($(".drawing"))`, "true")
	w.shoot("host", 1100, 1150)
	w.shoot("host-phone", 380, 1100)
	w.open("hosts")
	w.want(counts, "3|1|44")
	w.stop()
	w.want(stale, "true,true")
	w.shoot("lost", 1100, 800)
	w.serve()
	w.press("Log out")
	w.want(`document.activeElement.id`, "token")
	w.shoot("login", 1100, 500)
}

func (w *world) shoot(name string, width, height int64) {
	w.do(chromedp.EmulateViewport(width, height))
	w.check(os.WriteFile(filepath.Join(*folder, name+".png"), must(chromedp.Run(w.tab, chromedp.CaptureScreenshot())), 0o600))
}
