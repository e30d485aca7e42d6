package report

import (
	"fmt"
	"io"
	"time"

	"example.com/dendro/internal/catalog/update"
)

// mostListed bounds each list of a catalog's change. The JSON has all.
const mostListed = 20

// TellCatalogChange says what `dendro catalog add` or `update` did, and what is still unknown.
func TellCatalogChange(w io.Writer, r *update.Result, _ Style) {
	for _, s := range r.Sources {
		if s.Signer == "" {
			fmt.Fprintf(w, "%v: the index is not signed, so each package must be\n", s.Name)
		} else {
			fmt.Fprintf(w, "%v: index of %s, signed by %v (%s)\n", s.Name, s.Date.Format(time.DateOnly), s.Identity, s.Signer)
		}
	}
	files := 0
	for _, e := range r.Added {
		files += e.Files
	}
	fmt.Fprintf(w, "Packages added: %d, with %d files.", len(r.Added), files)
	if r.Held > 0 {
		fmt.Fprintf(w, " Already held: %d.", r.Held)
	}
	if r.Downloaded > 0 {
		fmt.Fprintf(w, " Downloaded: %.1f MiB.", max(float64(r.Downloaded)/(1<<20), 0.1))
	}
	fmt.Fprintln(w)
	listSome(w, r.Added)
	if len(r.Skipped) > 0 {
		fmt.Fprintf(w, "Packages left out, since an input reached --max-download: %d. Another update goes on with them.\n", len(r.Skipped))
		listSome(w, r.Skipped)
	}
	if len(r.Unknown) > 0 {
		fmt.Fprintf(w, "Files still unknown: %d.\n", len(r.Unknown))
		listSome(w, r.Unknown)
		if len(r.Sources) == 0 {
			fmt.Fprintln(w, "There was no repository to look them up in. `dendro catalog add --apt-sources /etc/apt` adds a machine's own.")
		}
	}
	for _, algorithm := range r.Unhashed {
		fmt.Fprintf(w, "An input has %[1]v digests, and the catalog has none. Make a new one with `dendro catalog add --algorithm %[1]v`.\n", algorithm)
	}
}

func listSome[T fmt.Stringer](w io.Writer, all []T) {
	for _, one := range all[:min(len(all), mostListed)] {
		fmt.Fprintf(w, "  %v\n", one)
	}
	if len(all) > mostListed {
		fmt.Fprintf(w, "  and %d more, which --json lists\n", len(all)-mostListed)
	}
}
