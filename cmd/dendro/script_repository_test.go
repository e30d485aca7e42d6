//go:build linux

package main_test

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"
)

// serve puts a folder on loopback, with its URL in $SERVER. It adds each path that is asked for
// to the file requests. While there is a file stall-NAME, a request for NAME gets no answer.
func serve(ts *testscript.TestScript, args []string) {
	work, files := ts.MkAbs("."), http.FileServer(http.Dir(ts.MkAbs(args[0])))
	log, err := os.OpenFile(work+"/requests", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	ts.Check(err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(log, r.URL.Path)
		if _, err := os.Stat(work + "/stall-" + path.Base(r.URL.Path)); err == nil {
			<-r.Context().Done()
			return
		}
		files.ServeHTTP(w, r)
	}))
	ts.Defer(func() {
		server.CloseClientConnections()
		server.Close()
		_ = log.Close()
	})
	ts.Setenv("SERVER", server.URL)
}

// writeIMALog writes a log in which each NAME=FILE has the content of FILE under NAME.
func writeIMALog(ts *testscript.TestScript, args []string) {
	var log []byte
	for _, arg := range args[1:] {
		name, file, _ := strings.Cut(arg, "=")
		digest := sha256.Sum256([]byte(ts.ReadFile(file)))
		var data []byte
		for _, field := range []string{"sha256:\x00" + string(digest[:]), name + "\x00"} {
			data = append(binary.LittleEndian.AppendUint32(data, uint32(len(field))), field...)
		}
		log = fmt.Appendf(log, "10 %x ima-ng sha256:%x %s\n", sha1.Sum(data), digest, name)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), log, 0o600))
}
