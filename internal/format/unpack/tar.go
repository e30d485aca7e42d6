package unpack

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"path"
)

// maxTrailer bounds the padding after the end of a tar archive.
const maxTrailer = 16 << 20

// File is a regular file in an archive.
type File struct {
	Name string // clean and absolute
	// Link is the Name of an earlier file, if this is a hard link to it. A link has no content.
	Link    string
	Size    int64
	Content io.Reader // valid until the callback returns
}

// WalkTar calls visit for each regular file and hard link of a tar archive, which may be
// compressed. The checksum is at the end, so what visit saw counts only if WalkTar returns nil.
func (b *Budget) WalkTar(r io.Reader, visit func(File) error) error {
	data, err := b.Open(r)
	if err != nil {
		return err
	}
	defer data.Close()
	archive := tar.NewReader(data)
	content := &bounded{r: archive, budget: b} // The holes of sparse files never pass through data.
	for {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return drain(data)
		} else if err != nil {
			return err
		}
		f := File{Name: path.Join("/", h.Name), Size: h.Size, Content: content}
		if err := b.Entry(h.Name, h.Size); err != nil {
			return err
		}
		switch h.Typeflag {
		case tar.TypeLink:
			f.Link = path.Join("/", h.Linkname)
		case tar.TypeReg, tar.TypeGNUSparse, tar.TypeCont:
		default:
			continue
		}
		if err := visit(f); err != nil {
			return err
		}
	}
}

func drain(r io.Reader) error {
	n, err := io.Copy(io.Discard, io.LimitReader(r, maxTrailer+1))
	if n > maxTrailer {
		return fmt.Errorf("%w of %d MiB after its last entry", ErrBomb, maxTrailer>>20)
	}
	return err
}
