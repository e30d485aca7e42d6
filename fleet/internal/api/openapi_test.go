package api

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"example.com/dendro/internal/testkit/openapitest"
)

const descriptionFile = "../../../docs/reference/fleet-openapi.yaml"

func TestDescriptionHasEachRoute(t *testing.T) {
	described := map[string]bool{} // whether it needs no token
	for path, item := range openapitest.Load(t, descriptionFile).Paths.Map() {
		for method, operation := range item.Operations() {
			described[method+" "+path] = operation.Security != nil && len(*operation.Security) == 0
		}
	}
	served := map[string]bool{}
	for _, r := range new(server).routes() {
		served[r.method+" "+r.path] = r.access == anyone
	}
	if !maps.Equal(described, served) {
		t.Errorf("described: %v\nserved: %v", described, served)
	}
}

func TestDescriptionHasEachKey(t *testing.T) {
	seen := map[*openapi3.Schema]bool{}
	var compare func(name string, schema *openapi3.Schema, of reflect.Type)
	compare = func(name string, schema *openapi3.Schema, of reflect.Type) {
		if of.Kind() == reflect.Pointer {
			of = of.Elem()
		}
		if schema.Items != nil {
			compare(name, schema.Items.Value, of.Elem())
		}
		if !schema.Type.Is("object") || seen[schema] {
			return
		}
		seen[schema] = true
		left := maps.Clone(schema.Properties)
		var fields func(reflect.Type)
		fields = func(of reflect.Type) {
			for field := range of.Fields() {
				if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.Anonymous {
					fields(field.Type)
				} else if left[key] == nil {
					t.Errorf("%s.%s is not described", name, field.Name)
				} else {
					compare(name+"."+key, left[key].Value, field.Type)
					delete(left, key)
				}
			}
		}
		if fields(of); len(left) > 0 {
			t.Errorf("%s has no %v", name, slices.Sorted(maps.Keys(left)))
		}
	}
	schemas := openapitest.Load(t, descriptionFile).Components.Schemas
	for _, of := range []reflect.Type{
		reflect.TypeFor[Error](), reflect.TypeFor[Summary](), reflect.TypeFor[Hosts](), reflect.TypeFor[NewHost](),
		reflect.TypeFor[HostPatch](), reflect.TypeFor[History](), reflect.TypeFor[Tree](), reflect.TypeFor[Result](),
		reflect.TypeFor[Faults](), reflect.TypeFor[FaultDetail](), reflect.TypeFor[Reason](), reflect.TypeFor[NewApproval](),
		reflect.TypeFor[Approvals](), reflect.TypeFor[Joins](), reflect.TypeFor[Outdated](), reflect.TypeFor[NewToken](),
		reflect.TypeFor[Tokens](), reflect.TypeFor[Login](), reflect.TypeFor[WebhookSecret](),
	} {
		compare(of.Name(), schemas[of.Name()].Value, of)
	}
	for name, schema := range schemas {
		if !seen[schema.Value] && name != "Keys" { // RFC 7517 describes that one.
			t.Errorf("no body has a %s", name)
		}
	}
}
