// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Reads an argument or a path of any length into a few hashes, which are then
// compared in place of the text.
#pragma once

#include "kernel.h"

#define MAX_WORD (128 << 10) // the kernel's bound on one argument
#define WORD_START 32

// A word must be in a map. Before Linux 6.7 the verifier follows a loop's first
// turn only, and would take what that leaves on the stack for a constant.
struct word {
	const char *next;
	__u64 whole;
	__u64 last;  // after the last slash
	__u64 key;   // before the first equals sign
	__u64 stem;  // before a version number
	__u64 tail;  // not a hash: the last eight bytes
	const char *value; // after the first equals sign
	__u32 length;
	__u32 last_length;
	__u32 folders; // how many precede last, without "."
	__u32 versioned;
	char start[WORD_START];
};

static __always_inline __u64 mix(__u64 hash, __u8 c)
{
	return (hash + c) * 0x9e3779b97f4a7c15 + (hash >> 29);
}

// take adds a byte, and says whether the word has ended.
static __always_inline long take(struct word *w, __u8 c)
{
	w->next++;
	if (!c)
		return 1;
	__u64 at = w->length++;
	barrier_var(at);
	if (at < WORD_START)
		w->start[at] = c;
	w->whole = mix(w->whole, c);
	w->tail = w->tail << 8 | c;
	if (!w->value) {
		if (c == '=')
			w->value = w->next;
		else
			w->key = w->whole;
	}
	if (c == '/') {
		if (w->last_length && w->last != mix(0, '.'))
			w->folders++;
		w->last = w->last_length = 0;
		return 0;
	}
	w->last = mix(w->last, c);
	w->last_length++;
	if (c >= '0' && c <= '9')
		w->versioned = 1;
	else if (!w->versioned || c == '-') // sh4-linux-gnu-gcc is no shell.
		w->stem = w->whole;
	return 0;
}

static long take_argument(__u32 i, struct word **w)
{
	__u8 c = 0;
	bpf_copy_from_user(&c, 1, (*w)->next);
	return take(*w, c);
}

// The kernel has just read this path, so it is in memory.
static long take_path(__u32 i, struct word **w)
{
	__u8 c = 0;
	bpf_probe_read_user(&c, 1, (*w)->next);
	return take(*w, c);
}

static long take_name(__u32 i, struct word **w)
{
	__u8 c = 0;
	bpf_probe_read_kernel(&c, 1, (*w)->next);
	return take(*w, c);
}

static __always_inline void read_word(struct word *w, const void *text, void *taker)
{
	__builtin_memset(w, 0, sizeof(*w));
	w->next = text;
	bpf_loop(MAX_WORD, taker, &w, 0);
}
