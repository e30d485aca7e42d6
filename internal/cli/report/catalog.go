package report

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/dendro/validator"
)

// owner says what a fault has to do with its package.
func owner(f validator.Fault) string {
	if f.Reason == validator.ReasonRevoked {
		return "it is a file of " + f.Package.String()
	}
	return "the name belongs to " + f.Package.String()
}

// Replaced names an outdated file's package, with both versions.
func Replaced(o validator.Outdated) string {
	return fmt.Sprintf("%s %s, replaced by %s", o.Package, o.Version, o.Newer)
}

// byPackage splits a verdict's list, which is sorted, into the files of each version of a package.
func byPackage(outdated []validator.Outdated) (groups [][]validator.Outdated) {
	start := 0
	for i, o := range outdated {
		if i+1 == len(outdated) || Replaced(outdated[i+1]) != Replaced(o) {
			groups, start = append(groups, outdated[start:i+1]), i+1
		}
	}
	return groups
}

const outdatedHeading = "Outdated: measured in this boot and replaced since, which is no fault"

func (p page) outdated(outdated []validator.Outdated) {
	list(p, p.Warn(outdatedHeading), byPackage(outdated), func(files []validator.Outdated) string {
		names := firstNames(files, func(o validator.Outdated) string { return o.Name.String() })
		return Replaced(files[0]) + "\n    " + p.Dim(Count(len(files), "file")+names)
	})
}

// outdatedHosts names every host that has run each outdated package. Nothing is
// cut, since these are the hosts to restart.
func (p page) outdatedHosts(all *Hosts) {
	hosts := map[string][]string{}
	for _, h := range all.Hosts {
		if h.Verdict == nil {
			continue
		}
		for _, files := range byPackage(h.Verdict.Outdated) {
			hosts[Replaced(files[0])] = append(hosts[Replaced(files[0])], h.Name)
		}
	}
	list(p, p.Warn(outdatedHeading), slices.Sorted(maps.Keys(hosts)), func(old string) string {
		return old + "\n    " + p.Dim("on "+Count(len(hosts[old]), "host")+": "+strings.Join(hosts[old], ", "))
	})
}
