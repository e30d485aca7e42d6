// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The arguments of the system call that the current task is in.
#pragma once

#include "kernel.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct pt_regs___amd {
	unsigned long di, si, bx, cx, orig_ax;
};

struct thread_info___amd {
	__u32 status;
};

struct task_struct___amd {
	struct thread_info___amd thread_info;
};

struct pt_regs___arm {
	__u64 regs[31];
};

#pragma clang attribute pop

#ifdef __TARGET_ARCH_x86
#define TS_COMPAT 2

// A 32-bit call has other numbers, and its arguments in other registers.
static __always_inline int in_32_bit_call(void)
{
	struct task_struct___amd *task = (void *)bpf_get_current_task();
	return BPF_CORE_READ(task, thread_info.status) & TS_COMPAT;
}
#endif

static __always_inline __u64 second_argument(void)
{
	void *regs = (void *)bpf_task_pt_regs(bpf_get_current_task_btf());
#ifdef __TARGET_ARCH_x86
	if (in_32_bit_call())
		return (__u32)BPF_CORE_READ((struct pt_regs___amd *)regs, cx);
	return BPF_CORE_READ((struct pt_regs___amd *)regs, si);
#else
	return BPF_CORE_READ((struct pt_regs___arm *)regs, regs[1]);
#endif
}

// path_argument is for the calls that open a file or ask for its status.
static __always_inline const char *path_argument(void)
{
#ifdef __TARGET_ARCH_x86
	struct pt_regs___amd *regs = (void *)bpf_task_pt_regs(bpf_get_current_task_btf());
	unsigned long call = BPF_CORE_READ(regs, orig_ax);
	// open and stat, which musl uses, have the path first.
	if (!in_32_bit_call()) {
		if (call == 2 || call == 4)
			return (const char *)BPF_CORE_READ(regs, di);
	} else if (call == 5 || call == 195) {
		return (const char *)(BPF_CORE_READ(regs, bx) & 0xffffffff);
	}
#endif
	return (const char *)second_argument();
}
