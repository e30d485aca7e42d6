// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Measures the code that the kernel loads into itself: modules and kexec images.
#pragma once

#include "held.h"
#include "syscall.h"

// The loader finds the real numbers. enum kernel_load_data_id has the same ones.
enum kernel_read_file_id { READING_MODULE, READING_MODULE_COMPRESSED, READING_KEXEC_IMAGE };

#define IS_READING(id, what) \
	(bpf_core_enum_value_exists(enum kernel_read_file_id, what) && (id) == bpf_core_enum_value(enum kernel_read_file_id, what))

struct qstr___modules {
	__u32 len;
} __attribute__((preserve_access_index));

// finit_module and kexec_file_load.
SEC("lsm.s/kernel_read_file")
int BPF_PROG(on_kernel_read, struct file *file, int id)
{
	if (IS_READING(id, READING_MODULE) || IS_READING(id, READING_MODULE_COMPRESSED) || IS_READING(id, READING_KEXEC_IMAGE)) {
		drop_held();
		measure(file);
	}
	return 0;
}

// The bytes of ".ko" and three or four more, as a little-endian number.
#define PACKED(a, b, c, d) ('.' | 'k' << 8 | 'o' << 16 | '.' << 24 | (__u64)(a) << 32 | (__u64)(b) << 40 | (__u64)(c) << 48 | (__u64)(d) << 56)

// Before version 31, kmod unpacks a module itself and hands the kernel a buffer.
static __always_inline void hold_if_packed_module(struct file *file)
{
	struct qstr *name = &file->f_path.dentry->d_name;
	__u32 length = ((struct qstr___modules *)name)->len;
	__u64 end = 0;
	if (length < 7 || !opened_to_read(file))
		return;
	bpf_probe_read_kernel(&end, sizeof(end), name->name + length - 7);
	if (end >> 8 == PACKED('x', 'z', 0, 0) || end >> 8 == PACKED('g', 'z', 0, 0) || end == PACKED('z', 's', 't', 0))
		hold(file); // If that fails, loading the buffer gives a notice.
}

// send_unhashed reports code that came from no file, under the name of the system call.
#define send_unhashed(call)                                                          \
	do {                                                                         \
		struct {                                                             \
			struct header header;                                        \
			char name[16];                                               \
		} event = {.header.facts = {.algorithm = -1, .size = -1}};           \
		__builtin_memcpy(event.name, call, sizeof(call));                    \
		stamp(&event.header);                                                \
		send(&event, sizeof(event));                                         \
	} while (0)

// init_module and kexec_load. The latter unloads if it is given no segments.
SEC("lsm/kernel_load_data")
int BPF_PROG(on_kernel_load, int id)
{
	if (IS_READING(id, READING_MODULE) && !send_held())
		send_unhashed("/init_module");
	else if (IS_READING(id, READING_KEXEC_IMAGE) && second_argument())
		send_unhashed("/kexec_load");
	return 0;
}
