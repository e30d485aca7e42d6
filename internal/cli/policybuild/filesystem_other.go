//go:build !linux

package policybuild

func foreignFileSystem(string) string { return "" }
