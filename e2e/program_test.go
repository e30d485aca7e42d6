//go:build e2e && linux

package e2e

import (
	"debug/elf"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
)

// tiny returns a static program that exits at once. The mark makes it distinct.
func tiny(mark string) []byte {
	const base, headers = 0x400000, 64 + 56
	code := []byte{0x31, 0xff, 0xb8, 60, 0, 0, 0, 0x0f, 0x05} // xor edi, edi; mov eax, SYS_exit; syscall
	size := uint64(headers + len(code))
	program, _ := binary.Append(nil, binary.LittleEndian, struct { // The size is fixed, so it cannot fail.
		elf.Header64
		elf.Prog64
	}{
		elf.Header64{
			Ident: [16]byte{0x7f, 'E', 'L', 'F', byte(elf.ELFCLASS64), byte(elf.ELFDATA2LSB), 1},
			Type:  uint16(elf.ET_EXEC), Machine: uint16(elf.EM_X86_64), Version: 1,
			Entry: base + headers, Phoff: 64, Ehsize: 64, Phentsize: 56, Phnum: 1,
		},
		elf.Prog64{Type: uint32(elf.PT_LOAD), Flags: uint32(elf.PF_R | elf.PF_X), Vaddr: base, Filesz: size, Memsz: size, Align: 4096},
	})
	return marked(append(program, code...), mark)
}

// marked returns an ELF file that does the same but has another digest.
func marked(file []byte, mark string) []byte { return slices.Concat(file, []byte(mark)) }

// version returns what the actor writes as version i of a program.
func version(program []byte, i int) []byte { return marked(program, fmt.Sprintf("%08d", i)) }

func decimal(n int) string { return strconv.Itoa(n) }
