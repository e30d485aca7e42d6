package boots

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"example.com/dendro/internal/boot/image"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/deb"
	"example.com/dendro/internal/format/input"
)

const (
	// maxPackaged bounds a file of a package, which is measured in memory.
	maxPackaged = 512 << 20
	// maxFiles bounds the boot files of one package. GRUB has about 300.
	maxFiles = 4096
	// packagedHead is enough of a file to see into its first compressed block.
	packagedHead = 1 << 20
)

// IsFile reports whether a regular file is one that is booted, or a package, and so not a log.
func IsFile(name string) bool {
	head := input.Peek(name)
	if head == nil || bytes.HasPrefix(head, []byte(deb.Magic)) {
		return head != nil
	}
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	return image.MayBoot(file)
}

// ReadFile measures a file, or the files of a package that have a part in a boot.
func ReadFile(name string) ([]image.File, error) {
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if bytes.HasPrefix(input.Peek(name), []byte(deb.Magic)) {
		return readPackage(file)
	}
	f, err := image.Read(filepath.Base(name), file, info.Size())
	return []image.File{f}, err
}

func readPackage(r io.Reader) (files []image.File, err error) {
	buffered := bufio.NewReaderSize(nil, packagedHead)
	err = deb.Walk(r, func(f deb.File) error {
		buffered.Reset(f.Content)
		head, _ := buffered.Peek(packagedHead) // The next read meets any error again.
		switch {
		case f.Link != "", !image.MayBoot(bytes.NewReader(head)) && !image.IsGRUBData(f.Name):
			return nil
		case f.Size > maxPackaged:
			return load.Named(f.Name, fmt.Errorf("it is over the limit of %d MiB for a file in a package; unpack it first", maxPackaged>>20))
		case len(files) == maxFiles:
			return fmt.Errorf("the package is over the limit of %d boot files", maxFiles)
		}
		content, err := io.ReadAll(buffered)
		if err != nil {
			return load.Named(f.Name, err)
		}
		measured, err := image.Read(f.Name, bytes.NewReader(content), int64(len(content)))
		files = append(files, measured)
		return load.Named(f.Name, err)
	})
	if err == nil && len(files) == 0 {
		err = errors.New("the package has no kernel, initrd, EFI file or GRUB module; give the package that has the file itself, such as linux-image-VERSION")
	}
	return files, err
}
