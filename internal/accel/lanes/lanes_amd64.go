//go:build !purego

package lanes

func choose() *choice { return usable().choice() }

// choice gives each routine the numbers of messages from which its idle lanes
// cost less than the others save. A later line overrides an earlier one.
func (f features) choice() *choice {
	c := &choice{extend: f.sha}
	if f.sha {
		c.sha256.use(2, sha256Fours)
		c.sha1.use(1, sha1Pairs)
	}
	switch {
	case f.avx512 && f.sha:
		c.sha256.use(9, sha256AVX512)
		c.sha1.use(7, sha1AVX512)
	case f.avx512:
		c.sha256.use(2, sha256AVX512)
		c.sha1.use(2, sha1AVX512)
	case f.avx2 && f.sha:
		// How far SHA-1 instructions overlap depends on the processor. Eight lanes
		// come close to their best, and do not depend on that.
		c.sha1.use(13, sha1AVX2)
	case f.avx2:
		c.sha256.use(3, sha256AVX2)
		c.sha1.use(3, sha1AVX2)
	}
	return c
}

func (r *routines) use(from int, hash routine) {
	for n := from; n <= width; n++ {
		r[n] = hash
	}
}

//go:noescape
func sha256AVX512(sums *[width]*[32]byte, n int, slots *byte, size int)

//go:noescape
func sha1AVX512(sums *[width]*[32]byte, n int, slots *byte, size int)

//go:noescape
func sha256AVX2(sums *[width]*[32]byte, n int, slots *byte, size int)

//go:noescape
func sha1AVX2(sums *[width]*[32]byte, n int, slots *byte, size int)

//go:noescape
func sha256Fours(sums *[width]*[32]byte, n int, slots *byte, size int)

//go:noescape
func sha1Pairs(sums *[width]*[32]byte, n int, slots *byte, size int)

// The constants of FIPS 180-4, sections 4.2 and 5.3, for the assembly.
//
//nolint:unused // The linter does not read assembly.
var (
	sha256K = [...]uint32{
		0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
		0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
		0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
		0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
		0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
		0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
		0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
		0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
	}
	sha256H = [...]uint32{0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19}
	sha1K   = [...]uint32{0x5a827999, 0x6ed9eba1, 0x8f1bbcdc, 0xca62c1d6}
	sha1H   = [...]uint32{0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0, 0x00000000, 0x00000000, 0x00000000}
	// byteSwap is the shuffle that reverses the bytes of each word.
	byteSwap = [...]uint32{0x00010203, 0x04050607, 0x08090a0b, 0x0c0d0e0f}
)

//go:noescape
func extend(pair *[64]byte)
