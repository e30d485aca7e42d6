package docs_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// imports returns what each folder's source imports, for any operating system.
// The module's own packages are named by their folders.
func imports(t *testing.T) map[string][]string {
	graph := map[string][]string{}
	err := fs.WalkDir(os.DirFS(".."), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && name != "." && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		} else if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), "../"+name, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		imported := graph[path.Dir(name)]
		for _, spec := range file.Imports {
			imported = append(imported, strings.TrimPrefix(strings.Trim(spec.Path.Value, `"`), "example.com/dendro/"))
		}
		graph[path.Dir(name)] = imported
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return graph
}

// reach returns all that a package imports, also through the module's others.
func reach(graph map[string][]string, from string, seen map[string]bool) map[string]bool {
	for _, next := range graph[from] {
		if !seen[next] {
			seen[next] = true
			reach(graph, next, seen)
		}
	}
	return seen
}

// group returns the row of the table that a folder belongs to.
func group(folder string) string {
	parts := strings.Split(folder, "/")
	if folder == "internal/format/bulk" { // The one format that is built on sml.
		return folder
	} else if parts[0] == "internal" {
		return path.Join(parts[:2]...)
	}
	return parts[0]
}

func TestImportsRunAsTheArchitectureSays(t *testing.T) {
	allowed := map[string][]string{}
	_, table, _ := strings.Cut(read(t, "explanation/architecture.md"), "| May import |")
	for _, row := range regexp.MustCompile("(?m)^\\| `([\\w/]+)` \\|.*\\|(.*)\\|$").FindAllStringSubmatch(table, -1) {
		names := strings.Fields(strings.NewReplacer("`", "", ",", "").Replace(row[2]))
		for _, name := range names {
			if _, above := allowed[name]; !above {
				t.Errorf("%s may import %s, which is not above it", row[1], name)
			}
		}
		allowed[row[1]] = names
	}
	graph := imports(t)
	for folder, imported := range graph {
		if _, listed := allowed[group(folder)]; !listed {
			t.Errorf("architecture.md does not list %s", group(folder))
		}
		within := reach(allowed, group(folder), map[string]bool{group(folder): true})
		for _, other := range imported {
			if _, ours := graph[other]; ours && !within[group(other)] {
				t.Errorf("%s imports %s", folder, other)
			}
		}
	}
}

func TestPackagesKeepToTheirJobs(t *testing.T) {
	graph := imports(t)
	for folder, forbidden := range map[string][]string{
		"cmd/dendrod": {"internal/catalog"},
		"treebuilder": {"os", "net", "io/fs"},
		"validator":   {"internal/tpm", "net/http", "os/exec"},
	} {
		reached := slices.Collect(maps.Keys(reach(graph, folder, map[string]bool{})))
		if len(reached) == 0 {
			t.Errorf("%s imports nothing", folder)
		}
		for _, other := range forbidden {
			if slices.Contains(reached, other) {
				t.Errorf("%s reaches %s", folder, other)
			}
		}
	}
}
