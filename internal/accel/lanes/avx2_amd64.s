//go:build !purego

#include "textflag.h"

// SHA-256 and SHA-1 as in FIPS 180-4, with one message in each of eight 32-bit
// lanes. AVX2 cannot rotate, and has too few registers for the schedule.
//
//	Y0-Y7     the working variables a to h
//	Y8-Y15    scratch
//	SI        the next block of the first message
//	DX        the size of a message
//	CX        how much of it is left
//	R11       an aligned place on the stack: the hash value before this block, then the schedule
//	R10       the schedule's word for the next round

#define W(i) (32*(i))(R10)

// Transposes the 4x4 words in each half of four registers.
#define WORDS(a, b, c, d) \
	VPUNPCKLDQ b, a, Y12; \
	VPUNPCKHDQ b, a, Y13; \
	VPUNPCKLDQ d, c, Y14; \
	VPUNPCKHDQ d, c, Y15; \
	VPUNPCKLQDQ Y14, Y12, a; \
	VPUNPCKHQDQ Y14, Y12, b; \
	VPUNPCKLQDQ Y15, Y13, c; \
	VPUNPCKHQDQ Y15, Y13, d

// Applies an operation to each working variable and its number.
#define EACH(op) op(Y0, 0); op(Y1, 1); op(Y2, 2); op(Y3, 3); op(Y4, 4); op(Y5, 5); op(Y6, 6); op(Y7, 7)
#define INITIAL(v, i) VPBROADCASTD (4*i)(AX), v
#define SAVE(v, i) VMOVDQA v, (32*i)(R11)
#define ADDSAVED(v, i) VPADDD (32*i)(R11), v, v
#define SWAP(v, i) VPSHUFB Y12, v, v

// Starts from the hash value at AX.
#define BEGIN \
	LEAQ 31(SP), R11; \
	ANDQ $~31, R11; \
	EACH(INITIAL); \
	MOVQ DX, CX

// Loads quarter q of a block, of the message at AX and of the fourth after it.
#define LOAD(q, x, y) VMOVDQU (16*q)(AX), x; VINSERTI128 $1, (16*q)(AX)(DX*4), y, y; VPSHUFB Y12, y, y; ADDQ DX, AX

#define QUARTER(q) \
	MOVQ SI, AX; \
	VBROADCASTI128 ·byteSwap(SB), Y12; \
	LOAD(q, X8, Y8); LOAD(q, X9, Y9); LOAD(q, X10, Y10); LOAD(q, X11, Y11); \
	WORDS(Y8, Y9, Y10, Y11); \
	VMOVDQA Y8, W(4*q); VMOVDQA Y9, W(4*q+1); VMOVDQA Y10, W(4*q+2); VMOVDQA Y11, W(4*q+3)

#define WIPE(v, i) VMOVDQU Y8, (AX); VMOVDQU Y8, 32(AX); ADDQ DX, AX

// Takes a block of each message, and leaves word i of them all in W(i).
#define BLOCK \
	EACH(SAVE); \
	LEAQ 256(R11), R10; \
	QUARTER(0); QUARTER(1); QUARTER(2); QUARTER(3); \
	MOVQ SI, AX; \
	VPXOR Y8, Y8, Y8; \
	EACH(WIPE); \
	ADDQ $64, SI

#define PUT(half, low, high) MOVQ (DI), AX; VEXTRACTI128 half, low, (AX); VEXTRACTI128 half, high, 16(AX); ADDQ $8, DI; DECQ BX; JZ done
#define PUT4(half) PUT(half, Y0, Y4); PUT(half, Y1, Y5); PUT(half, Y2, Y6); PUT(half, Y3, Y7)

// Stores up to eight of BX sums through the pointers at DI. It goes to done if
// those were all, and else moves on to the next eight messages.
#define FINISH \
	VBROADCASTI128 ·byteSwap(SB), Y12; \
	EACH(SWAP); \
	WORDS(Y0, Y1, Y2, Y3); \
	WORDS(Y4, Y5, Y6, Y7); \
	PUT4($0); PUT4($1); \
	SUBQ DX, SI; \
	LEAQ (SI)(DX*8), SI

// These leave a function of x in Y8, and use Y9 and Y10.
#define ROTATE(x, i) VPSRLD $(i), x, Y8; VPSLLD $(32-(i)), x, Y9; VPXOR Y9, Y8, Y8
#define XORROTATED(x, i) VPSRLD $i, x, Y9; VPSLLD $(32-i), x, Y10; VPXOR Y10, Y9, Y9; VPXOR Y9, Y8, Y8
#define BIGSIGMA(x, i, j, k) ROTATE(x, i); XORROTATED(x, j); XORROTATED(x, k)
#define SMALLSIGMA(x, i, j, k) ROTATE(x, i); VPSRLD $k, x, Y9; VPXOR Y9, Y8, Y8; XORROTATED(x, j)
#define CHOOSE(x, y, z) VPXOR y, z, Y8; VPAND x, Y8, Y8; VPXOR z, Y8, Y8
#define PARITY(x, y, z) VPXOR y, z, Y8; VPXOR x, Y8, Y8
#define MAJORITY(x, y, z) VPXOR y, z, Y8; VPAND y, z, Y9; VPAND x, Y8, Y8; VPXOR Y9, Y8, Y8

// A round of SHA-256, with constant i from R8. The new a is in h and the new e
// in d. bc has b^c, which is the a^b of the round before.
#define ROUND256(i, ab, bc, a, b, c, d, e, f, g, h) \
	VPBROADCASTD (4*i)(R8), Y8; \
	VPADDD W(i), Y8, Y8; \
	VPADDD Y8, h, h; \
	CHOOSE(e, f, g); \
	VPADDD Y8, h, h; \
	BIGSIGMA(e, 6, 11, 25); \
	VPADDD Y8, h, h; \
	VPADDD h, d, d; \
	VPXOR a, b, ab; \
	VPAND ab, bc, bc; \
	VPXOR b, bc, bc; \
	VPADDD bc, h, h; \
	BIGSIGMA(a, 2, 13, 22); \
	VPADDD Y8, h, h

// Computes the word that comes sixteen after word i.
#define NEXT256(i) \
	VMOVDQA W(i+1), Y11; \
	SMALLSIGMA(Y11, 7, 18, 3); \
	VPADDD W(i), Y8, Y12; \
	VPADDD W(i+9), Y12, Y12; \
	VMOVDQA W(i+14), Y11; \
	SMALLSIGMA(Y11, 17, 19, 10); \
	VPADDD Y8, Y12, Y12; \
	VMOVDQA Y12, W(i+16)
#define LAST(i)

#define EIGHT256(next) \
	ROUND256(0, Y14, Y15, Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7); next(0); \
	ROUND256(1, Y15, Y14, Y7, Y0, Y1, Y2, Y3, Y4, Y5, Y6); next(1); \
	ROUND256(2, Y14, Y15, Y6, Y7, Y0, Y1, Y2, Y3, Y4, Y5); next(2); \
	ROUND256(3, Y15, Y14, Y5, Y6, Y7, Y0, Y1, Y2, Y3, Y4); next(3); \
	ROUND256(4, Y14, Y15, Y4, Y5, Y6, Y7, Y0, Y1, Y2, Y3); next(4); \
	ROUND256(5, Y15, Y14, Y3, Y4, Y5, Y6, Y7, Y0, Y1, Y2); next(5); \
	ROUND256(6, Y14, Y15, Y2, Y3, Y4, Y5, Y6, Y7, Y0, Y1); next(6); \
	ROUND256(7, Y15, Y14, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y0); next(7); \
	ADDQ $32, R8; \
	ADDQ $256, R10

#define REPEAT(label, times, rounds) MOVQ $times, R9; label: rounds; DECQ R9; JNZ label

// The frame has 8+64 words of 32 bytes, and room to align them.
//
// func sha256AVX2(sums *[width]*[32]byte, n int, slots *byte, size int)
TEXT ·sha256AVX2(SB), 0, $2336-32
	MOVQ sums+0(FP), DI
	MOVQ n+8(FP), BX
	MOVQ slots+16(FP), SI
	MOVQ size+24(FP), DX

eight:
	LEAQ ·sha256H(SB), AX
	BEGIN

block:
	BLOCK
	LEAQ ·sha256K(SB), R8
	VPXOR Y1, Y2, Y15
	REPEAT(early, 6, EIGHT256(NEXT256))
	REPEAT(late, 2, EIGHT256(LAST))
	EACH(ADDSAVED)
	SUBQ $64, CX
	JNZ block
	FINISH
	JMP eight

done:
	VZEROUPPER
	RET

// A round of SHA-1, with the constant in Y15. The new a is in e.
#define ROUND1(i, f, a, b, c, d, e) \
	VPADDD W(i), Y15, Y8; \
	VPADDD Y8, e, e; \
	f(b, c, d); \
	VPADDD Y8, e, e; \
	ROTATE(a, 27); \
	VPADDD Y8, e, e; \
	VPSRLD $2, b, Y8; \
	VPSLLD $30, b, b; \
	VPOR Y8, b, b

#define NEXT1(i) \
	VMOVDQA W(i), Y11; \
	VPXOR W(i+2), Y11, Y11; \
	VPXOR W(i+8), Y11, Y11; \
	VPXOR W(i+13), Y11, Y11; \
	VPSRLD $31, Y11, Y8; \
	VPADDD Y11, Y11, Y11; \
	VPOR Y8, Y11, Y11; \
	VMOVDQA Y11, W(i+16)

#define FIVE1(f, next) \
	ROUND1(0, f, Y0, Y1, Y2, Y3, Y4); next(0); \
	ROUND1(1, f, Y4, Y0, Y1, Y2, Y3); next(1); \
	ROUND1(2, f, Y3, Y4, Y0, Y1, Y2); next(2); \
	ROUND1(3, f, Y2, Y3, Y4, Y0, Y1); next(3); \
	ROUND1(4, f, Y1, Y2, Y3, Y4, Y0); next(4); \
	ADDQ $160, R10

// The frame has 8+81 words of 32 bytes, and room to align them. The last is never used.
//
// func sha1AVX2(sums *[width]*[32]byte, n int, slots *byte, size int)
TEXT ·sha1AVX2(SB), 0, $2880-32
	MOVQ sums+0(FP), DI
	MOVQ n+8(FP), BX
	MOVQ slots+16(FP), SI
	MOVQ size+24(FP), DX

eight:
	LEAQ ·sha1H(SB), AX // Y5 to Y7 stay zero.
	BEGIN

block:
	BLOCK
	VPBROADCASTD ·sha1K+0(SB), Y15
	REPEAT(from0, 4, FIVE1(CHOOSE, NEXT1))
	VPBROADCASTD ·sha1K+4(SB), Y15
	REPEAT(from20, 4, FIVE1(PARITY, NEXT1))
	VPBROADCASTD ·sha1K+8(SB), Y15
	REPEAT(from40, 4, FIVE1(MAJORITY, NEXT1))
	VPBROADCASTD ·sha1K+12(SB), Y15
	FIVE1(PARITY, NEXT1)
	REPEAT(from65, 3, FIVE1(PARITY, LAST))
	EACH(ADDSAVED)
	SUBQ $64, CX
	JNZ block
	FINISH
	JMP eight

done:
	VZEROUPPER
	RET
