package report

import (
	"strings"
	"testing"
)

func TestARepositoryThatSignsItsPackagesIsNotCalledUnchecked(t *testing.T) {
	var out strings.Builder
	CatalogSource{Type: "rpm"}.printSignature(&out)
	if !strings.Contains(out.String(), "signed each package; the index is not signed") {
		t.Errorf("got %q", &out)
	}
}
