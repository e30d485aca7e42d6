//go:build !purego

#include "textflag.h"

// SHA-256 of exactly 64 bytes with the SHA instructions, which keep the working
// variables as ABEF in X1 and CDGH in X2. X3-X6 are the message schedule.

// Four rounds, with the words in w and constants 4i to 4i+3.
#define ROUNDS(i, w) \
	MOVOU ·sha256K+(16*(i))(SB), X0; \
	PADDL w, X0; \
	SHA256RNDS2 X0, X1, X2; \
	PSHUFD $0x0e, X0, X0; \
	SHA256RNDS2 X0, X2, X1

// The same, and then replaces w with the words that come sixteen later.
#define ONWARD(i, w, w4, w8, w12) \
	ROUNDS(i, w); \
	SHA256MSG1 w4, w; \
	MOVO w12, X7; \
	PALIGNR $4, w8, X7; \
	PADDL X7, w; \
	SHA256MSG2 w12, w

#define SIXTEEN(i) ONWARD(i, X3, X4, X5, X6); ONWARD(i+1, X4, X5, X6, X3); ONWARD(i+2, X5, X6, X3, X4); ONWARD(i+3, X6, X3, X4, X5)

#define COMPRESS \
	MOVO X1, X9; MOVO X2, X10; \
	SIXTEEN(0); SIXTEEN(4); SIXTEEN(8); \
	ROUNDS(12, X3); ROUNDS(13, X4); ROUNDS(14, X5); ROUNDS(15, X6); \
	PADDL X9, X1; PADDL X10, X2

#define LOAD(offset, w) MOVOU offset(DI), w; PSHUFB X8, w

// func extend(pair *[64]byte)
TEXT ·extend(SB), NOSPLIT, $0-8
	MOVQ pair+0(FP), DI
	MOVOU ·byteSwap(SB), X8
	MOVOU ·sha256H+16(SB), X1
	MOVOU ·sha256H(SB), X0
	MOVO X1, X2
	SHUFPS $0x11, X0, X1
	SHUFPS $0xbb, X0, X2
	LOAD(0, X3); LOAD(16, X4); LOAD(32, X5); LOAD(48, X6)
	COMPRESS

	// The padding: a one, zeros, and the length in bits.
	MOVL $0x80000000, AX
	MOVQ AX, X3
	PXOR X4, X4
	PXOR X5, X5
	MOVL $512, AX
	MOVQ AX, X6
	PSLLO $12, X6
	COMPRESS

	MOVO X1, X0
	SHUFPS $0xbb, X2, X0
	SHUFPS $0x11, X2, X1
	PSHUFB X8, X0
	PSHUFB X8, X1
	MOVOU X0, (DI)
	MOVOU X1, 16(DI)
	RET
