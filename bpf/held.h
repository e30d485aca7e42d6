// SPDX-License-Identifier: MIT OR GPL-2.0-only
// A file can be named while it is opened, but not hashed. This keeps an event
// without a digest for it, to be sent if the task goes on to run the file. The
// collector then finds and hashes it, or gives a notice.
#pragma once

#include "measure.h"

#define TASK_STORAGE 29 // BPF_MAP_TYPE_TASK_STORAGE
#define FMODE_READABLE 1
#define FMODE_INTERNAL (1 << 29) // FMODE_NOACCOUNT: overlayfs opens the file of a layer

#define MAX_ORIGIN_DEPTH 64
// Newer kernels give a task at most 8 KiB of storage in one piece.
#define MAX_HELD (PATH_MAX + 3072)

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct hlist_node {
	struct hlist_node *next;
};

struct hlist_head {
	struct hlist_node *first;
};

struct inode___held {
	struct hlist_head i_dentry;
};

struct dentry___held {
	union {
		struct hlist_node d_alias;
	} d_u;
};

#pragma clang attribute pop

// The task's root may be gone before the collector looks. So the event's path is
// "." and the file's name, and the folders that it is relative to are the file's
// origin: its path from the top of its own file system. Together they read
// ORIGIN/./NAME, which origin.go takes apart.
struct held {
	volatile __u64 length; // of the name, or 0 if nothing is held
	__u64 path_length;
	struct dentry *above; // the part of the origin that comes next
	struct header header;
	char name[MAX_HELD + SHORT_NAME];
};

_Static_assert(sizeof(struct held) <= 8192 - 256, "the kernel adds its own header");

struct {
	__uint(type, TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct held);
} holdings SEC(".maps");

static __always_inline int opened_to_read(struct file *file)
{
	return (file->f_mode & (FMODE_READABLE | FMODE_INTERNAL)) == FMODE_READABLE;
}

static long add_to_origin(__u32 i, struct held **holding)
{
	struct held *held = *holding;
	struct dentry *dentry = held->above;
	__u64 at = held->length;
	held->above = BPF_CORE_READ(dentry, d_parent);
	if (held->above == dentry)
		return 1;
	const unsigned char *name = BPF_CORE_READ(dentry, d_name.name);
	if (at >= MAX_HELD)
		return 1;
	long n = bpf_probe_read_kernel_str(held->name + at, SHORT_NAME, name);
	if (n > 0)
		held->length += n;
	return n <= 0;
}

static __always_inline void set_origin(struct held *held, struct dentry *dentry)
{
	held->length = held->path_length;
	held->above = dentry;
	bpf_loop(MAX_ORIGIN_DEPTH, add_to_origin, &held, 0);
}

// hold says whether the kernel had the memory for it.
static __always_inline int hold(struct file *file)
{
	struct held *held = bpf_task_storage_get(&holdings, bpf_get_current_task_btf(), 0, BPF_LOCAL_STORAGE_GET_F_CREATE);
	if (!held)
		return 0;
	struct dentry *dentry = BPF_CORE_READ(file, f_path.dentry);
	__builtin_memset(&held->header, 0, sizeof(held->header));
	held->name[0] = '.';
	long length = bpf_d_path(&file->f_path, held->name + 1, PATH_MAX);
	if (length <= 0) {
		__builtin_memcpy(held->name + 1, "/.../", 5);
		length = 5 + bpf_probe_read_kernel_str(held->name + 6, SHORT_NAME, BPF_CORE_READ(dentry, d_name.name));
	}
	describe(&held->header.facts, file);
	held->header.facts.algorithm = -1;
	held->path_length = 1 + length;
	set_origin(held, dentry);
	return 1;
}

// hold_layer moves the origin of a file on overlayfs to the layer that has its data.
static __always_inline void hold_layer(struct inode *data)
{
	struct held *held = bpf_task_storage_get(&holdings, bpf_get_current_task_btf(), 0, 0);
	struct dentry___held *none = 0;
	if (!held || !held->length || !bpf_core_field_exists(none->d_u.d_alias))
		return;
	struct inode___held *inode = (void *)data;
	void *alias = BPF_CORE_READ(inode, i_dentry.first);
	if (alias)
		set_origin(held, alias - __builtin_preserve_field_info(none->d_u.d_alias, BPF_FIELD_BYTE_OFFSET));
}

// send_held says whether there was anything to send.
static __always_inline int send_held(void)
{
	struct held *held = bpf_task_storage_get(&holdings, bpf_get_current_task_btf(), 0, 0);
	if (!held || !held->length)
		return 0;
	stamp(&held->header);
	__u64 length = held->length;
	barrier_var(length);
	if (length <= sizeof(held->name))
		send(&held->header, sizeof(struct header) + length);
	held->length = 0;
	return 1;
}

static __always_inline void drop_held(void)
{
	struct held *held = bpf_task_storage_get(&holdings, bpf_get_current_task_btf(), 0, 0);
	if (held)
		held->length = 0;
}
