//go:build !purego

#include "textflag.h"

// SHA-256 and SHA-1 with the SHA instructions. Each of those waits for the one
// before it, so the rounds of several messages take turns.
//
//	X14   the shuffle that swaps bytes
//	X15   zeros
//	SI    the next block of the first message
//	DX    the size of a message
//	CX    how much of it is left
//	R11   an aligned place on the stack

// SHA-256 of four messages. X1-X8 have the working variables of each as ABEF
// and CDGH, and the schedules are on the stack. X0 and X9-X12 are scratch.
#define EACH(op) op(0, X1, X2); op(1, X3, X4); op(2, X5, X6); op(3, X7, X8)

// Words 4i to 4i+3 of message m's schedule, and its hash value before this block.
#define W(m, i) (256*(m)+16*(i))(R11)
#define SAVED(m, half) (1024+32*(m)+16*(half))(R11)

#define INITIAL(m, abef, cdgh) MOVO X9, abef; MOVO X10, cdgh
#define SAVE(m, abef, cdgh) MOVO abef, SAVED(m, 0); MOVO cdgh, SAVED(m, 1)
#define ADDSAVED(m, abef, cdgh) PADDL SAVED(m, 0), abef; PADDL SAVED(m, 1), cdgh

#define TAKE(from, w) MOVOU from, w; PSHUFB X14, w; MOVOU X15, from
#define QUARTER(m, i) TAKE((16*i)(AX), X0); MOVO X0, W(m, i)
#define BLOCK(m, abef, cdgh) QUARTER(m, 0); QUARTER(m, 1); QUARTER(m, 2); QUARTER(m, 3); ADDQ DX, AX

// Four rounds of one message, with the constants in X9.
#define ROUNDS256(m, i, abef, cdgh) \
	MOVO W(m, i), X0; \
	PADDL X9, X0; \
	SHA256RNDS2 X0, abef, cdgh; \
	PSHUFD $0x0e, X0, X0; \
	SHA256RNDS2 X0, cdgh, abef

// Computes the words that come sixteen after W(m, i).
#define NEXT256(m, i) \
	MOVO W(m, i), X10; \
	SHA256MSG1 W(m, i+1), X10; \
	MOVO W(m, i+3), X11; \
	MOVO X11, X12; \
	PALIGNR $4, W(m, i+2), X12; \
	PADDL X12, X10; \
	SHA256MSG2 X11, X10; \
	MOVO X10, W(m, i+4)
#define LAST256(m, i)

#define FOUR256(i, next) \
	MOVOU ·sha256K+(16*(i))(SB), X9; \
	ROUNDS256(0, i, X1, X2); next(0, i); \
	ROUNDS256(1, i, X3, X4); next(1, i); \
	ROUNDS256(2, i, X5, X6); next(2, i); \
	ROUNDS256(3, i, X7, X8); next(3, i)
#define SIXTEEN256(i, next) FOUR256(i, next); FOUR256(i+1, next); FOUR256(i+2, next); FOUR256(i+3, next)

// Stores X0 and X9 through the pointer at DI, and goes to done if that was the last of BX sums.
#define PUT \
	MOVQ (DI), AX; \
	PSHUFB X14, X0; \
	PSHUFB X14, X9; \
	MOVOU X0, (AX); \
	MOVOU X9, 16(AX); \
	ADDQ $8, DI; \
	DECQ BX; \
	JZ done
#define PUT256(m, abef, cdgh) MOVO abef, X0; MOVO abef, X9; SHUFPS $0xbb, cdgh, X0; SHUFPS $0x11, cdgh, X9; PUT

// func sha256Fours(sums *[width]*[32]byte, n int, slots *byte, size int)
TEXT ·sha256Fours(SB), 0, $1168-32
	MOVQ sums+0(FP), DI
	MOVQ n+8(FP), BX
	MOVQ slots+16(FP), SI
	MOVQ size+24(FP), DX
	MOVOU ·byteSwap(SB), X14
	PXOR X15, X15
	LEAQ 15(SP), R11
	ANDQ $~15, R11

four:
	MOVOU ·sha256H+16(SB), X9
	MOVOU ·sha256H(SB), X0
	MOVO X9, X10
	SHUFPS $0x11, X0, X9
	SHUFPS $0xbb, X0, X10
	EACH(INITIAL)
	MOVQ DX, CX

block:
	EACH(SAVE)
	MOVQ SI, AX
	EACH(BLOCK)
	SIXTEEN256(0, NEXT256)
	SIXTEEN256(4, NEXT256)
	SIXTEEN256(8, NEXT256)
	SIXTEEN256(12, LAST256)
	EACH(ADDSAVED)
	ADDQ $64, SI
	SUBQ $64, CX
	JNZ block

	EACH(PUT256)
	SUBQ DX, SI
	LEAQ (SI)(DX*4), SI
	JMP four

done:
	RET

// SHA-1 of two messages. The instructions want a register's first word in its
// highest place, so here X14 reverses all sixteen bytes.
//
//	X1, X3    ABCD of each message
//	X2, X4    E in its highest word. During the rounds, the ABCD of four rounds ago, from which E follows
//	X5-X8     the last sixteen words of the first message's schedule
//	X10-X13   those of the second
//	X0, X9    scratch

// Four rounds with function f. The first four of a block are given E itself.
#define FIRST1(f, abcd, e, w) MOVO e, X0; PADDL w, X0; MOVO abcd, e; SHA1RNDS4 $f, X0, abcd
#define LATER1(f, abcd, e, w) MOVO e, X0; SHA1NEXTE w, X0; MOVO abcd, e; SHA1RNDS4 $f, X0, abcd

// Replaces w with the words that come sixteen later.
#define NEXT1(w, w4, w8, w12) SHA1MSG1 w4, w; PXOR w8, w; SHA1MSG2 w12, w
#define LAST1(w, w4, w8, w12)

// Four rounds of both messages, for each place at which the schedules can begin.
#define FOUR1(rounds, f, next, w, w4, w8, w12, v, v4, v8, v12) \
	rounds(f, X1, X2, w); \
	rounds(f, X3, X4, v); \
	next(w, w4, w8, w12); \
	next(v, v4, v8, v12)
#define AT0(rounds, f, next) FOUR1(rounds, f, next, X5, X6, X7, X8, X10, X11, X12, X13)
#define AT4(f, next) FOUR1(LATER1, f, next, X6, X7, X8, X5, X11, X12, X13, X10)
#define AT8(f, next) FOUR1(LATER1, f, next, X7, X8, X5, X6, X12, X13, X10, X11)
#define AT12(f, next) FOUR1(LATER1, f, next, X8, X5, X6, X7, X13, X10, X11, X12)

#define ADDSAVED1(m, abcd, e) PADDL (32*m)(R11), abcd; SHA1NEXTE (32*m+16)(R11), e
#define SAVE1(m, abcd, e) MOVO abcd, (32*m)(R11); MOVO e, (32*m+16)(R11)
#define PUT1(abcd, e) MOVO abcd, X0; MOVO e, X9; PUT
#define REVERSED(from, v) MOVOU from, v; PSHUFD $0x1b, v, v

// func sha1Pairs(sums *[width]*[32]byte, n int, slots *byte, size int)
TEXT ·sha1Pairs(SB), NOSPLIT, $80-32
	MOVQ sums+0(FP), DI
	MOVQ n+8(FP), BX
	MOVQ slots+16(FP), SI
	MOVQ size+24(FP), DX
	REVERSED(·byteSwap(SB), X14)
	PXOR X15, X15
	LEAQ 15(SP), R11
	ANDQ $~15, R11

pair:
	REVERSED(·sha1H(SB), X1)
	REVERSED(·sha1H+16(SB), X2) // The words after E stay zero.
	MOVO X1, X3
	MOVO X2, X4
	MOVQ DX, CX

block:
	SAVE1(0, X1, X2)
	SAVE1(1, X3, X4)
	TAKE(0(SI), X5); TAKE(0(SI)(DX*1), X10)
	TAKE(16(SI), X6); TAKE(16(SI)(DX*1), X11)
	TAKE(32(SI), X7); TAKE(32(SI)(DX*1), X12)
	TAKE(48(SI), X8); TAKE(48(SI)(DX*1), X13)
	AT0(FIRST1, 0, NEXT1); AT4(0, NEXT1); AT8(0, NEXT1); AT12(0, NEXT1); AT0(LATER1, 0, NEXT1)
	AT4(1, NEXT1); AT8(1, NEXT1); AT12(1, NEXT1); AT0(LATER1, 1, NEXT1); AT4(1, NEXT1)
	AT8(2, NEXT1); AT12(2, NEXT1); AT0(LATER1, 2, NEXT1); AT4(2, NEXT1); AT8(2, NEXT1)
	AT12(3, NEXT1); AT0(LATER1, 3, LAST1); AT4(3, LAST1); AT8(3, LAST1); AT12(3, LAST1)
	ADDSAVED1(0, X1, X2)
	ADDSAVED1(1, X3, X4)
	ADDQ $64, SI
	SUBQ $64, CX
	JNZ block

	PUT1(X1, X2)
	PUT1(X3, X4)
	ADDQ DX, SI
	JMP pair

done:
	RET
