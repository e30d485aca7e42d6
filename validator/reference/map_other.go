//go:build !unix

package reference

import "os"

// mapFile returns nil, so the file is read whole.
func mapFile(*os.File) (data []byte, unmap func() error) { return nil, nil }

func unmapPages([]byte) {}
