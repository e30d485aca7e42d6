//go:build !purego

#include "textflag.h"

// SHA-256 and SHA-1 as in FIPS 180-4, with one message in each 32-bit lane.
//
//	Z0-Z7    the working variables a to h
//	Z8-Z11   scratch
//	Z13      a round constant of SHA-1
//	Z14      zeros
//	Z15      the shuffle that swaps bytes
//	Z16-Z31  the last sixteen words of the message schedule
//	SI       the next block of the first message
//	DX       the size of a message
//	CX       how much of it is left
//	0(SP)    the hash value before this block

// Truth tables for VPTERNLOGD. The last operand is x, and takes the result.
#define PARITY $0x96
#define CHOOSE $0xca
#define MAJORITY $0xe8

// Transposes the 4x4 words in each quarter of four registers.
#define WORDS(a, b, c, d) \
	VPUNPCKLDQ b, a, Z8; \
	VPUNPCKHDQ b, a, Z9; \
	VPUNPCKLDQ d, c, Z10; \
	VPUNPCKHDQ d, c, Z11; \
	VPUNPCKLQDQ Z10, Z8, a; \
	VPUNPCKHQDQ Z10, Z8, b; \
	VPUNPCKLQDQ Z11, Z9, c; \
	VPUNPCKHQDQ Z11, Z9, d

// Transposes the 4x4 quarters of four registers.
#define QUARTERS(a, b, c, d) \
	VSHUFI32X4 $0x44, b, a, Z8; \
	VSHUFI32X4 $0xee, b, a, Z9; \
	VSHUFI32X4 $0x44, d, c, Z10; \
	VSHUFI32X4 $0xee, d, c, Z11; \
	VSHUFI32X4 $0x88, Z10, Z8, a; \
	VSHUFI32X4 $0xdd, Z10, Z8, b; \
	VSHUFI32X4 $0x88, Z11, Z9, c; \
	VSHUFI32X4 $0xdd, Z11, Z9, d

#define TAKE(w) VMOVDQU32 (AX), w; VMOVDQU32 Z14, (AX); VPSHUFB Z15, w, w; ADDQ DX, AX
#define TAKE4(a, b, c, d) TAKE(a); TAKE(b); TAKE(c); TAKE(d); WORDS(a, b, c, d)

// Applies an operation to each working variable and its number.
#define EACH(op) op(Z0, 0); op(Z1, 1); op(Z2, 2); op(Z3, 3); op(Z4, 4); op(Z5, 5); op(Z6, 6); op(Z7, 7)
#define INITIAL(v, i) VPBROADCASTD (4*i)(AX), v
#define SAVE(v, i) VMOVDQU32 v, (64*i)(SP)
#define ADDSAVED(v, i) VPADDD (64*i)(SP), v, v
#define SWAP(v, i) VPSHUFB Z15, v, v

// Starts from the hash value at AX.
#define BEGIN \
	EACH(INITIAL); \
	VPXORD Z14, Z14, Z14; \
	VBROADCASTI32X4 ·byteSwap(SB), Z15; \
	MOVQ DX, CX

// Takes a block of each message, and leaves word i of them all in Z(16+i).
#define BLOCK \
	EACH(SAVE); \
	MOVQ SI, AX; \
	TAKE4(Z16, Z17, Z18, Z19); \
	TAKE4(Z20, Z21, Z22, Z23); \
	TAKE4(Z24, Z25, Z26, Z27); \
	TAKE4(Z28, Z29, Z30, Z31); \
	QUARTERS(Z16, Z20, Z24, Z28); \
	QUARTERS(Z17, Z21, Z25, Z29); \
	QUARTERS(Z18, Z22, Z26, Z30); \
	QUARTERS(Z19, Z23, Z27, Z31); \
	ADDQ $64, SI

#define PUT(q, low, high) MOVQ (DI), AX; VEXTRACTI32X4 q, low, (AX); VEXTRACTI32X4 q, high, 16(AX); ADDQ $8, DI; DECQ BX; JZ done
#define PUT4(q) PUT(q, Z0, Z4); PUT(q, Z1, Z5); PUT(q, Z2, Z6); PUT(q, Z3, Z7)

// Stores BX sums through the pointers at DI, and goes to done.
#define FINISH \
	EACH(SWAP); \
	WORDS(Z0, Z1, Z2, Z3); \
	WORDS(Z4, Z5, Z6, Z7); \
	PUT4($0); PUT4($1); PUT4($2); PUT4($3)

// Adds one of the four sigma functions of x to sum. The small ones end in a shift.
#define SIGMA(x, i, j, last, k, sum) \
	VPRORD $i, x, Z8; \
	VPRORD $j, x, Z9; \
	last $k, x, Z10; \
	VPTERNLOGD PARITY, Z10, Z9, Z8; \
	VPADDD Z8, sum, sum

// Adds f(x, y, z) to sum.
#define LOGIC(f, x, y, z, sum) VMOVDQA32 x, Z11; VPTERNLOGD f, z, y, Z11; VPADDD Z11, sum, sum

// A round of SHA-256, with constant i from R8. The new a is in h and the new e in d.
#define ROUND256(i, w, a, b, c, d, e, f, g, h) \
	VPADDD.BCST (4*i)(R8), w, Z8; \
	VPADDD Z8, h, h; \
	LOGIC(CHOOSE, e, f, g, h); \
	SIGMA(e, 6, 11, VPRORD, 25, h); \
	VPADDD h, d, d; \
	LOGIC(MAJORITY, a, b, c, h); \
	SIGMA(a, 2, 13, VPRORD, 22, h)

// Replaces word t of the schedule with word t+16. wN is word t+N.
#define NEXT256(w, w1, w9, w14) SIGMA(w1, 7, 18, VPSRLD, 3, w); VPADDD w9, w, w; SIGMA(w14, 17, 19, VPSRLD, 10, w)
#define LAST(w, x, y, z)

#define SIXTEEN256(next) \
	ROUND256(0, Z16, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7); next(Z16, Z17, Z25, Z30); \
	ROUND256(1, Z17, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6); next(Z17, Z18, Z26, Z31); \
	ROUND256(2, Z18, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5); next(Z18, Z19, Z27, Z16); \
	ROUND256(3, Z19, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4); next(Z19, Z20, Z28, Z17); \
	ROUND256(4, Z20, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3); next(Z20, Z21, Z29, Z18); \
	ROUND256(5, Z21, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2); next(Z21, Z22, Z30, Z19); \
	ROUND256(6, Z22, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1); next(Z22, Z23, Z31, Z20); \
	ROUND256(7, Z23, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0); next(Z23, Z24, Z16, Z21); \
	ROUND256(8, Z24, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7); next(Z24, Z25, Z17, Z22); \
	ROUND256(9, Z25, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6); next(Z25, Z26, Z18, Z23); \
	ROUND256(10, Z26, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5); next(Z26, Z27, Z19, Z24); \
	ROUND256(11, Z27, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4); next(Z27, Z28, Z20, Z25); \
	ROUND256(12, Z28, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3); next(Z28, Z29, Z21, Z26); \
	ROUND256(13, Z29, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2); next(Z29, Z30, Z22, Z27); \
	ROUND256(14, Z30, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1); next(Z30, Z31, Z23, Z28); \
	ROUND256(15, Z31, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0); next(Z31, Z16, Z24, Z29)

// func sha256AVX512(sums *[width]*[32]byte, n int, slots *byte, size int)
TEXT ·sha256AVX512(SB), 0, $512-32
	MOVQ sums+0(FP), DI
	MOVQ n+8(FP), BX
	MOVQ slots+16(FP), SI
	MOVQ size+24(FP), DX
	LEAQ ·sha256H(SB), AX
	BEGIN

block:
	BLOCK
	LEAQ ·sha256K(SB), R8
	MOVQ $3, R9

rounds:
	SIXTEEN256(NEXT256)
	ADDQ $64, R8
	DECQ R9
	JNZ rounds
	SIXTEEN256(LAST)
	EACH(ADDSAVED)
	SUBQ $64, CX
	JNZ block
	FINISH

done:
	VZEROUPPER
	RET

// A round of SHA-1. The new a is in e.
#define ROUND1(f, w, a, b, c, d, e) \
	VPADDD Z13, w, Z8; \
	VPADDD Z8, e, e; \
	LOGIC(f, b, c, d, e); \
	VPROLD $5, a, Z8; \
	VPADDD Z8, e, e; \
	VPROLD $30, b, b

#define NEXT1(w, w2, w8, w13) VPTERNLOGD PARITY, w8, w2, w; VPXORD w13, w, w; VPROLD $1, w, w

// Twenty rounds with constant i, given the schedule from its oldest word.
#define TWENTY1(i, f, w0, w1, w2, w3, w4, w5, w6, w7, w8, w9, w10, w11, w12, w13, w14, w15) \
	VPBROADCASTD ·sha1K+(4*i)(SB), Z13; \
	ROUND1(f, w0, Z0, Z1, Z2, Z3, Z4); NEXT1(w0, w2, w8, w13); \
	ROUND1(f, w1, Z4, Z0, Z1, Z2, Z3); NEXT1(w1, w3, w9, w14); \
	ROUND1(f, w2, Z3, Z4, Z0, Z1, Z2); NEXT1(w2, w4, w10, w15); \
	ROUND1(f, w3, Z2, Z3, Z4, Z0, Z1); NEXT1(w3, w5, w11, w0); \
	ROUND1(f, w4, Z1, Z2, Z3, Z4, Z0); NEXT1(w4, w6, w12, w1); \
	ROUND1(f, w5, Z0, Z1, Z2, Z3, Z4); NEXT1(w5, w7, w13, w2); \
	ROUND1(f, w6, Z4, Z0, Z1, Z2, Z3); NEXT1(w6, w8, w14, w3); \
	ROUND1(f, w7, Z3, Z4, Z0, Z1, Z2); NEXT1(w7, w9, w15, w4); \
	ROUND1(f, w8, Z2, Z3, Z4, Z0, Z1); NEXT1(w8, w10, w0, w5); \
	ROUND1(f, w9, Z1, Z2, Z3, Z4, Z0); NEXT1(w9, w11, w1, w6); \
	ROUND1(f, w10, Z0, Z1, Z2, Z3, Z4); NEXT1(w10, w12, w2, w7); \
	ROUND1(f, w11, Z4, Z0, Z1, Z2, Z3); NEXT1(w11, w13, w3, w8); \
	ROUND1(f, w12, Z3, Z4, Z0, Z1, Z2); NEXT1(w12, w14, w4, w9); \
	ROUND1(f, w13, Z2, Z3, Z4, Z0, Z1); NEXT1(w13, w15, w5, w10); \
	ROUND1(f, w14, Z1, Z2, Z3, Z4, Z0); NEXT1(w14, w0, w6, w11); \
	ROUND1(f, w15, Z0, Z1, Z2, Z3, Z4); NEXT1(w15, w1, w7, w12); \
	ROUND1(f, w0, Z4, Z0, Z1, Z2, Z3); NEXT1(w0, w2, w8, w13); \
	ROUND1(f, w1, Z3, Z4, Z0, Z1, Z2); NEXT1(w1, w3, w9, w14); \
	ROUND1(f, w2, Z2, Z3, Z4, Z0, Z1); NEXT1(w2, w4, w10, w15); \
	ROUND1(f, w3, Z1, Z2, Z3, Z4, Z0); NEXT1(w3, w5, w11, w0)

// func sha1AVX512(sums *[width]*[32]byte, n int, slots *byte, size int)
TEXT ·sha1AVX512(SB), 0, $512-32
	MOVQ sums+0(FP), DI
	MOVQ n+8(FP), BX
	MOVQ slots+16(FP), SI
	MOVQ size+24(FP), DX
	LEAQ ·sha1H(SB), AX // Z5 to Z7 stay zero.
	BEGIN

block:
	BLOCK
	TWENTY1(0, CHOOSE, Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31)
	TWENTY1(1, PARITY, Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31, Z16, Z17, Z18, Z19)
	TWENTY1(2, MAJORITY, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31, Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23)
	TWENTY1(3, PARITY, Z28, Z29, Z30, Z31, Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27)
	EACH(ADDSAVED)
	SUBQ $64, CX
	JNZ block
	FINISH

done:
	VZEROUPPER
	RET
