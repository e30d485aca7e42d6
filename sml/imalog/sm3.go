package imalog

import (
	"encoding/binary"
	"math/bits"
)

const sm3Size, sm3BlockSize = 32, 64

// sm3Sum is the hash of GB/T 32905-2016, which Go lacks. It is padded as SHA-256 is.
func sm3Sum(data []byte) (sum [sm3Size]byte) {
	v := [8]uint32{0x7380166f, 0x4914b2b9, 0x172442d7, 0xda8a0600, 0xa96f30bc, 0x163138aa, 0xe38dee4d, 0xb0fb0e4e}
	whole := len(data) / sm3BlockSize * sm3BlockSize
	sm3Compress(&v, data[:whole])

	var tail [2 * sm3BlockSize]byte
	n := copy(tail[:], data[whole:])
	tail[n] = 0x80
	end := ((n+8)/sm3BlockSize + 1) * sm3BlockSize
	binary.BigEndian.PutUint64(tail[end-8:], 8*uint64(len(data)))
	sm3Compress(&v, tail[:end])

	for i, word := range v {
		binary.BigEndian.PutUint32(sum[4*i:], word)
	}
	return sum
}

// sm3Compress takes whole blocks into v. The names are the standard's.
func sm3Compress(v *[8]uint32, blocks []byte) {

	for ; len(blocks) > 0; blocks = blocks[sm3BlockSize:] {
		var w [68]uint32
		for j := range 16 {
			w[j] = binary.BigEndian.Uint32(blocks[4*j:])
		}
		for j := 16; j < len(w); j++ {
			x := w[j-16] ^ w[j-9] ^ rotate(w[j-3], 15)
			w[j] = x ^ rotate(x, 15) ^ rotate(x, 23) ^ rotate(w[j-13], 7) ^ w[j-6]
		}
		a, b, c, d, e, f, g, h := v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]
		for j := range 64 {
			t, ff, gg := uint32(0x79cc4519), a^b^c, e^f^g
			if j >= 16 {
				t, ff, gg = 0x7a879d8a, a&b|a&c|b&c, e&f|^e&g
			}
			ss1 := rotate(rotate(a, 12)+e+rotate(t, j), 7)
			ss2 := ss1 ^ rotate(a, 12)
			tt1 := ff + d + ss2 + (w[j] ^ w[j+4])
			tt2 := gg + h + ss1 + w[j]
			a, b, c, d = tt1, a, rotate(b, 9), c
			e, f, g, h = tt2^rotate(tt2, 9)^rotate(tt2, 17), e, rotate(f, 19), g
		}
		for i, word := range [...]uint32{a, b, c, d, e, f, g, h} {
			v[i] ^= word
		}
	}
}

func rotate(x uint32, left int) uint32 { return bits.RotateLeft32(x, left) }
