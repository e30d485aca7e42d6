package policybuild

import (
	"bytes"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/oci"
	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
)

// IsRPM reports whether a file is regular and starts as an RPM package does.
func IsRPM(file string) bool { return bytes.HasPrefix(input.Peek(file), []byte("\xed\xab\xee\xdb")) }

// IsCatalog reports whether a file is regular and starts as a catalog does.
func IsCatalog(file string) bool {
	return bytes.HasPrefix(input.Peek(file), []byte("SQLite format 3\x00"))
}

// AddRPMs lists the files that RPM packages install.
func (b *Builder) AddRPMs(ctx context.Context, files []string) error {
	return b.runAll(ctx, files, func(r io.Reader, _ []byte) error {
		p, err := rpm.Read(r, b.options.Algorithms)
		if err != nil {
			return err
		}
		return b.addPackage(p)
	})
}

// AddImage lists the files that a container of the image starts with.
func (b *Builder) AddImage(ctx context.Context, reference string, platforms []string) error {
	images, err := oci.Read(ctx, reference, oci.Options{Platforms: platforms, Algorithms: b.options.Algorithms, Progress: b.options.Progress})
	for i := 0; i < len(images) && err == nil; i++ {
		err = b.addPackage(images[i])
	}
	return err
}

func (b *Builder) addPackage(p *catalog.Package) error {
	for _, f := range p.Files {
		if err := b.addFile(f.Digests, loggedNames(p.ID, f)...); err != nil {
			return err
		}
	}
	return nil
}

// loggedNames returns the names under which the kernel may log a shipped file.
func loggedNames(id catalog.ID, f catalog.File) []string {
	if !f.Script {
		return withMergedUsr(f.Name)
	} else if id.Kind != catalog.Deb {
		return nil // rpm runs a scriptlet under a random name.
	}
	folder, base := path.Split(f.Name)
	script := strings.TrimPrefix(base, id.Name+".")
	names := []string{f.Name, "/var/lib/dpkg/tmp.ci/" + script} // It is there until the package is unpacked.
	if id.Arch != "all" {
		names = append(names, folder+id.Name+":"+id.Arch+"."+script) // Multi-Arch: same
	}
	return names
}

// AddCatalog lists all that a catalog holds, in bounded memory. What it has revoked is
// left out of the policy, whichever input has it.
func (b *Builder) AddCatalog(ctx context.Context, file string) error {
	if info, err := os.Stat(file); err == nil && b.options.Output != nil && os.SameFile(info, b.options.Output) {
		return load.Named(file, errors.New("the policy would overwrite this catalog; give -o another file"))
	}
	s, err := store.Open(file)
	if err != nil {
		return err
	}
	defer s.Close()
	view, err := s.View()
	if err != nil {
		return err
	}
	defer view.Close()
	places, err := placesOf(b.options.Algorithms, view.Algorithms())
	if err != nil {
		return load.Named(file, err)
	}
	for _, revoked := range view.Revoked() {
		b.revoked[string(revoked.Digest)] = true
	}
	return view.Each(func(id catalog.ID, f catalog.File) error {
		for _, name := range loggedNames(id, f) {
			if wanted, err := b.wants(name); err != nil {
				return err
			} else if wanted {
				for _, place := range places {
					b.shipped.add(name, f.Digests[place])
				}
			}
		}
		return errors.Join(b.shipped.spillIfFull(), ctx.Err())
	})
}

// placesOf finds each wanted algorithm among a catalog's.
func placesOf(wanted, held []crypto.Hash) (places []int, err error) {
	for _, algorithm := range wanted {
		place := slices.Index(held, algorithm)
		if place < 0 {
			return nil, fmt.Errorf("the catalog has no %s digests; give --algorithm %s", store.AlgorithmName(algorithm), store.AlgorithmName(held[0]))
		}
		places = append(places, place)
	}
	return places, nil
}
