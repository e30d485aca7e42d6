// Package openapitest reads the description of an API for the tests that hold the API against it.
package openapitest

import (
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

// Load forbids the keys that the file does not describe. The file itself leaves
// room for them, so that its clients outlast a new key.
func Load(t *testing.T, path string) *openapi3.T {
	t.Helper()
	doc, err := openapi3.NewLoader().LoadFromFile(path)
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, schema := range doc.Components.Schemas {
		schema.Value.AdditionalProperties.Has = new(false)
	}
	return doc
}
