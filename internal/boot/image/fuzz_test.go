package image_test

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"debug/pe"
	"encoding/binary"
	"testing"

	"example.com/dendro/internal/boot/image"
)

// tiny returns an EFI file in which each section has its own name as content.
func tiny(names ...string) []byte {
	const headers = 1024
	data := append(append([]byte("MZ"), make([]byte, 0x3a)...), "\x40\x00\x00\x00PE\x00\x00"...)
	data, _ = binary.Append(data, binary.LittleEndian, pe.FileHeader{NumberOfSections: uint16(len(names)), SizeOfOptionalHeader: 240})
	data, _ = binary.Append(data, binary.LittleEndian, pe.OptionalHeader64{Magic: 0x20b, SizeOfHeaders: headers, Subsystem: 10, NumberOfRvaAndSizes: 16})
	var content []byte
	for _, name := range names {
		s := pe.SectionHeader32{VirtualSize: 9, SizeOfRawData: 8, PointerToRawData: uint32(headers + len(content))}
		copy(s.Name[:], name)
		data, _ = binary.Append(data, binary.LittleEndian, s)
		content = append(content, s.Name[:]...)
	}
	return append(append(data, make([]byte, headers-len(data))...), content...)
}

func TestSectionsGoOnInZeros(t *testing.T) {
	data := tiny(".linux", ".text")
	f, err := image.Read("tiny", bytes.NewReader(data), int64(len(data)))
	if err != nil || len(f.Sections) != 1 || [32]byte(f.Sections[0].Content[crypto.SHA256]) != sha256.Sum256([]byte(".linux\x00\x00\x00")) {
		t.Errorf("got %v, %v", f.Sections, err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(tiny(".text"))
	f.Add(tiny(".linux", ".cmdline", ".initrd", ".osrel", ".pcrsig", ".profile", ".dtbauto", ".dtbauto", ".profile"))
	f.Add([]byte("070701"))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := image.Read("fuzzed", bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return
		}
		if [32]byte(file.Plain[crypto.SHA256]) != sha256.Sum256(data) {
			t.Error("the plain digest is not the file's")
		}
		if file.Kind == image.UKI && (file.Authenticode == nil || file.Sections[0].Name != ".linux") {
			t.Error("a UKI lacks its digest or its kernel")
		}
	})
}
