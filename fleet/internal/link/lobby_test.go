package link

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/dendro/internal/cli/dial"
	"example.com/dendro/sml"
)

func TestOneSourceCannotShutOthersOut(t *testing.T) {
	for _, crowd := range []string{"192.0.2.1:%d", "[2001:db8::%d]:1"} {
		synctest.Test(t, func(t *testing.T) {
			y := lobby{size: 4, present: map[*Link]stay{}, sources: map[netip.Prefix]int{}}
			host := new(Link)
			for i := range 20 {
				if i == 10 && !y.enter(host, dial.Source("192.0.2.2:1")) {
					t.Errorf("%s shuts a host out", crowd)
				}
				y.enter(new(Link), dial.Source(fmt.Sprintf(crowd, i)))
			}
			if _, stays := y.present[host]; !stays || len(y.present) != y.size {
				t.Errorf("%s leaves %v", crowd, y.sources)
			}
			for l := range y.present {
				y.leave(l)
			}
			if len(y.sources) > 0 {
				t.Errorf("an empty lobby counts %v", y.sources)
			}
		})
	}
}

func TestOnlyAProvenPeerMaySendMuch(t *testing.T) {
	links := make(chan *Link, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, l, _ := Accept(w, r)
		links <- l
	}))
	defer server.Close()
	for _, proven := range []bool{false, true} {
		host, err := Dial(t.Context(), server.URL, "a")
		must(t, err)
		l := <-links
		if proven {
			l.Proven()
		}
		go reply(host, http.StatusOK, strings.Repeat(" ", maxStrangersReply)+"{}")
		if _, err = l.Summary(t.Context(), sml.SummaryRequest{}); proven {
			must(t, err)
		} else {
			wantError(t, err, errTooLargeForStranger.Error())
		}
		l.Close()
		host.Close()
	}
}

func TestStrangersTakeNoMemoryFromHosts(t *testing.T) {
	defer func(b *budget) { replies = b }(replies)
	synctest.Test(t, func(t *testing.T) {
		replies = newBudget(freeReply, 3*time.Second)
		large, ended := strings.Repeat(" ", 4*freeReply), make(chan error, 1)
		stranger := fake(t, endless(ok+"\r\n"+large, " ", time.Second))
		stranger.current.stranger.Store(true)
		go func() {
			_, err := stranger.Summary(t.Context(), sml.SummaryRequest{})
			ended <- err
		}()
		synctest.Wait()
		start := time.Now()
		_, err := fake(t, func(w io.Writer, _ string) { reply(w, http.StatusOK, large+"{}") }).Key(t.Context())
		if err != nil || time.Since(start) > 0 {
			t.Errorf("the host waited for %v, and got %v", time.Since(start), err)
		}
		stranger.Close()
		if wantError(t, <-ended, ErrClosed.Error()); len(strangersReplies.shares) > 0 {
			t.Error("the stranger keeps its share")
		}
	})
}
