package agent

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/testkit/openapitest"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const descriptionFile = "../docs/reference/openapi.yaml"

// described is a client that holds each exchange against the description.
type described struct {
	*crowdRig
	doc  *openapi3.T
	seen map[string]bool // "PATH STATUS"
}

// operation returns what is described for a request. For a route that is not, it
// has the reply that the description promises.
func (d *described) operation(method, path string) *routers.Route {
	route := &routers.Route{Spec: d.doc, Path: path, Method: method, PathItem: d.doc.Paths.Value(path)}
	code, name := http.StatusNotFound, "NotFound"
	if route.PathItem != nil {
		code, name, route.Operation = http.StatusMethodNotAllowed, "MethodNotAllowed", route.PathItem.GetOperation(method)
	}
	if route.Operation == nil {
		route.Operation = &openapi3.Operation{Responses: openapi3.NewResponses(openapi3.WithStatus(code, d.doc.Components.Responses[name]))}
	}
	return route
}

func (d *described) input(method, path, body string) *openapi3filter.RequestValidationInput {
	request, err := http.NewRequestWithContext(d.Context(), method, "http://dendro"+path, strings.NewReader(body))
	d.must(err)
	request.Header.Set("Content-Type", "application/json")
	return &openapi3filter.RequestValidationInput{Request: request, Route: d.operation(method, path), Options: &openapi3filter.Options{SkipSettingDefaults: true}}
}

func checkReply(in *openapi3filter.RequestValidationInput, code int, header http.Header, body []byte) error {
	return openapi3filter.ValidateResponse(context.Background(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: in, Status: code, Header: header, Body: io.NopCloser(bytes.NewReader(body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	})
}

// exchange wants this status. The description must allow the reply, and refuse
// the request just if the daemon calls it bad.
func (d *described) exchange(want int, method, path, body string) []byte {
	d.Helper()
	if want != http.StatusNotFound && want != http.StatusRequestEntityTooLarge {
		if err := openapi3filter.ValidateRequest(d.Context(), d.input(method, path, body)); (err != nil) != (want == http.StatusBadRequest) {
			d.Errorf("%s %.80s should get %d, and the description says: %v", path, body, want, err)
		}
	}
	in, conn := d.input(method, path, body), d.dial("")
	defer conn.Close()
	go func() { _ = in.Request.Write(conn) }() // A refusal need not wait for all of it.
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	d.must(err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	d.must(err)
	if err := checkReply(in, response.StatusCode, response.Header, reply); err != nil || response.StatusCode != want {
		d.Fatalf("%s %s: got %d, want %d: %.200s\n%.2000v", method, path, response.StatusCode, want, reply, err)
	}
	d.seen[fmt.Sprint(path, " ", want)] = true
	if want == http.StatusOK && json.Valid(reply) {
		more := append([]byte(`{"undescribed":1,`), reply[1:]...)
		if checkReply(in, want, response.Header, more) == nil {
			d.Errorf("%s: a key that is not described passes", path)
		}
	}
	return reply
}

// ask sends a value as the client package does, or no body for nil.
func ask[Reply, Request any](d *described, path string, request *Request) (reply Reply) {
	d.Helper()
	method, body := http.MethodGet, []byte(nil)
	if request != nil {
		var err error
		body, err = json.Marshal(request)
		d.must(err)
		method = http.MethodPost
	}
	d.must(json.Unmarshal(d.exchange(http.StatusOK, method, path, string(body)), &reply))
	return reply
}

// certify gives the machine a TPM with endorsement certificates, and returns their CAs.
func (r *rig) certify() (options validator.EnrollOptions) {
	dir := r.TempDir()
	root, issuer, err := swtpm.Manufacture(dir, r.TempDir())
	r.must(err)
	r.must(r.tpm.Close())
	r.tpm, err = swtpm.Start(dir)
	r.must(err)
	r.config.TPM = r.tpm.Config(0).Path
	r.powerOn()
	options.CAs, err = validator.ParseCAs(append(r.read(root), r.read(issuer)...))
	r.must(err)
	return options
}

func TestServerKeepsToItsDescription(t *testing.T) {
	r := newRig(t)
	enrolment := r.certify()
	var gone atomic.Bool
	r.config.inject = func(point string) error {
		if gone.Load() && strings.HasPrefix(point, "tpm") {
			return tpm.ErrUnavailable
		}
		return nil
	}
	r.config.SealAfter = time.Nanosecond
	d := &described{r.startForCrowd(), openapitest.Load(t, descriptionFile), map[string]bool{}}
	r.until(func(s sml.Status) bool { return s.Assurance == sml.Sealed })
	r.measure(r.boot[1:20]...)

	d.succeed(enrolment)
	d.misbehave()
	needTPM := func(want int) {
		d.exchange(want, http.MethodPost, "/v1/quote", `{"nonce": "0xAB:cd"}`)
		d.exchange(want, http.MethodPost, "/v1/summary", `{"nonce": "01"}`)
		d.exchange(want, http.MethodPost, "/v1/executed", `{"nonce": "01", "size": 1, "keys": ""}`)
		d.exchange(want, http.MethodGet, "/v1/identity", "")
		d.exchange(want, http.MethodPost, "/v1/activate", `{"index": 29360130, "blob": "AA==", "seed": "AA=="}`)
	}
	needTPM(http.StatusOK)
	r.agent.noKey = tpm.ErrUnavailable
	d.exchange(http.StatusServiceUnavailable, http.MethodGet, "/v1/key", "")
	r.agent.noKey = nil
	gone.Store(true)
	needTPM(http.StatusServiceUnavailable)
	defer d.holdTPM()()
	d.fillQueue()
	needTPM(http.StatusTooManyRequests)

	for path, route := range d.server.routes {
		if item := d.doc.Paths.Value(path); item == nil || item.GetOperation(route.method) == nil {
			t.Errorf("%s %s is not described", route.method, path)
		}
	}
	for path, item := range d.doc.Paths.Map() {
		for method, operation := range item.Operations() {
			for status := range operation.Responses.Map() {
				if d.server.routes[path].method != method || !d.seen[path+" "+status] {
					t.Errorf("%s %s never gave the %s that is described", method, path, status)
				}
			}
		}
	}
}

func (d *described) succeed(enrolment validator.EnrollOptions) {
	var none *struct{}
	nonce, top := sml.Hex{1}, sml.Ask{Depth: sml.MaxDepth, Measurements: true}
	ask[sml.Status](d, "/v1/status", none)
	ask[keyReply](d, "/v1/key", none)
	ask[checkpointCount](d, "/v1/wait", &checkpointCount{})
	d.exchange(http.StatusOK, http.MethodGet, "/metrics", "")
	ask[sml.Evidence](d, "/v1/quote", &sml.QuoteRequest{Nonce: nonce})
	base := ask[sml.SummaryReply](d, "/v1/summary", &sml.SummaryRequest{Nonce: nonce, Top: top}).Base
	from := sml.Cursor{Resets: base.Begin.Resets, Steps: base.Steps, Measurements: base.Checkpoint.Size}
	if ask[sml.Evidence](d, "/v1/quote", &sml.QuoteRequest{Nonce: nonce, From: &from}).From == nil || !base.Sealed {
		d.Error("the replies lack the keys that this test is to show")
	}
	ask[sml.Evidence](d, "/v1/quote", &bulk.Request{QuoteRequest: sml.QuoteRequest{Nonce: nonce}, Encodings: []string{"dendro-compact 99"}})
	ask[sml.Evidence](d, "/v1/quote", &bulk.Request{QuoteRequest: sml.QuoteRequest{Nonce: nonce, From: &from}, Encodings: []string{bulk.Compact}})
	if reply := d.exchange(http.StatusOK, http.MethodPost, "/v1/quote", `{"nonce": "01", "encodings": ["dendro-compact 1"]}`); !bytes.HasPrefix(reply, []byte(bulk.Compact)) {
		d.Errorf("asked for compact evidence, and got %.40q", reply)
	}
	ask[sml.InventoryReply](d, "/v1/inventory", &sml.InventoryRequest{Size: 20, Asks: []sml.Ask{top, {Prefix: top.Prefix.Child(1)}}})
	enrolment.Activate = func(credential sml.Credential) (sml.Activation, error) {
		return ask[sml.Activation](d, "/v1/activate", &credential), nil
	}
	if result, err := validator.Enroll(ask[sml.Identity](d, "/v1/identity", none), enrolment); err != nil || !result.OK {
		d.Errorf("enrolment: %+v, %v", result, err)
	}
}

func (d *described) misbehave() {
	for _, path := range []string{"/", "/v2/status", "/v1/status/", "//v1/status", "/v1/%1b[2J"} {
		d.exchange(http.StatusNotFound, http.MethodGet, path, "")
	}
	for path, route := range d.server.routes {
		d.exchange(http.StatusMethodNotAllowed, http.MethodDelete, path, "")
		if route.method == http.MethodPost {
			d.exchange(http.StatusMethodNotAllowed, http.MethodGet, path, "")
			d.exchange(http.StatusRequestEntityTooLarge, http.MethodPost, path, strings.Repeat(" ", int(route.maxBody)-1)+"{}")
			for _, body := range []string{"", "{", "[]", strings.Repeat("[", int(route.maxBody))} {
				d.exchange(http.StatusBadRequest, http.MethodPost, path, body)
			}
		}
	}
	for _, bad := range [][2]string{
		{"/v1/quote", `{}`},
		{"/v1/quote", `{"nonce": "xyz"}`},
		{"/v1/summary", `{"nonce": "01", "top": {"depth": ` + strconv.Itoa(sml.MaxDepth+1) + `}}`},
		{"/v1/inventory", `{"size": 1, "asks": [{"prefix": "ab"}]}`},
		{"/v1/inventory", `{"size": 1, "asks": [{}` + strings.Repeat(",{}", sml.MaxAsks) + `]}`},
		{"/v1/activate", `{"index": -1, "blob": "", "seed": ""}`},
	} {
		d.exchange(http.StatusBadRequest, http.MethodPost, bad[0], bad[1])
	}
}

// A reply may leave a key out, so exchanges alone cannot show that all are described.
func TestDescriptionHasTheKeysOfTheTypes(t *testing.T) {
	schemas := openapitest.Load(t, descriptionFile).Components.Schemas
	var compare func(name string, schema *openapi3.Schema, of reflect.Type)
	compare = func(name string, schema *openapi3.Schema, of reflect.Type) {
		if of.Kind() == reflect.Pointer {
			of = of.Elem()
		}
		if schema.Items != nil {
			compare(name, schema.Items.Value, of.Elem())
		}
		if !schema.Type.Is("object") {
			return
		}
		left := maps.Clone(schema.Properties)
		for _, field := range reflect.VisibleFields(of) {
			tag, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if key := cmp.Or(tag, field.Name); left[key] != nil {
				compare(name+"."+key, left[key].Value, field.Type)
				delete(left, key)
			} else if field.IsExported() && !field.Anonymous {
				t.Errorf("%s.%s is not described", name, key)
			}
		}
		if len(left) > 0 {
			t.Errorf("%s has no %v", name, slices.Sorted(maps.Keys(left)))
		}
	}
	type evidence struct {
		document.Label
		sml.Evidence
	}
	for name, of := range map[string]reflect.Type{
		"CheckpointCount": reflect.TypeFor[checkpointCount](),
		"Status":          reflect.TypeFor[sml.Status](), "Key": reflect.TypeFor[keyReply](), "Error": reflect.TypeFor[errorReply](),
		"QuoteRequest": reflect.TypeFor[bulk.Request](), "Evidence": reflect.TypeFor[evidence](),
		"SummaryRequest": reflect.TypeFor[sml.SummaryRequest](), "SummaryReply": reflect.TypeFor[sml.SummaryReply](),
		"InventoryRequest": reflect.TypeFor[sml.InventoryRequest](), "InventoryReply": reflect.TypeFor[sml.InventoryReply](),
		"ExecutedRequest": reflect.TypeFor[sml.ExecutedRequest](), "ExecutedReply": reflect.TypeFor[sml.ExecutedReply](),
		"Identity": reflect.TypeFor[sml.Identity](), "Credential": reflect.TypeFor[sml.Credential](), "Activation": reflect.TypeFor[sml.Activation](),
	} {
		compare(name, schemas[name].Value, of)
	}
}
