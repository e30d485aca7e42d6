// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Finds the inode that holds the data of a file on overlayfs, and counts its writes.
#pragma once

#include "event.h"

// The kernel stacks no more file systems than this.
#define MAX_STACKED 2

// A layer's inode is known only by its address, so it can have no inode storage.
// The upper half of a value tells entries apart, and the lower half counts
// writes. An address is not reused while the overlay's own inode lives, so a
// value means something only together with the version of that inode.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, __u64);
	__type(value, __u64);
} layers SEC(".maps");

#define LAYER_ENTRY(version) ((version) >> 32)

static __always_inline void outdate_layer(struct inode *inode)
{
	__u64 address = (__u64)inode;
	__u64 *version = bpf_map_lookup_elem(&layers, &address);
	if (version)
		__sync_fetch_and_add(version, 1);
}

// layer_version returns 0 if the inode cannot be tracked. numbers is a counter
// that gives each entry its own.
static __always_inline __u64 layer_version(struct inode *inode, __u64 *numbers)
{
	__u64 address = (__u64)inode;
	__u64 *version = bpf_map_lookup_elem(&layers, &address);
	if (!version) {
		__u64 fresh = (__sync_fetch_and_add(numbers, 1) + 1) << 32;
		bpf_map_update_elem(&layers, &address, &fresh, BPF_NOEXIST);
		version = bpf_map_lookup_elem(&layers, &address);
	}
	return version ? __sync_fetch_and_add(version, 0) : 0;
}

// opened_for returns the name that a layer's file was opened on behalf of.
static __always_inline struct dentry *opened_for(struct file *file)
{
	struct backing_file *backing = (void *)file;
	if (bpf_core_field_exists(backing->user_path))
		return BPF_CORE_READ(backing, user_path.dentry);
	return BPF_CORE_READ(file, f_path.dentry);
}

// Below a second overlay, kernels differ in which of the two names they keep.
static __always_inline int backs(struct file *below, struct file *file, struct dentry *name)
{
	struct dentry *back = opened_for(below);
	return back && (back == name || back == BPF_CORE_READ(file, f_path.dentry));
}

// overlayfs keeps the layer's open file in private_data: from Linux 6.13 on as
// the first member of a structure, and before that directly. It is a module
// that may be loaded later, so its types cannot be asked. A candidate counts
// only if it points back to the name that was opened.
static __always_inline struct file *file_below(struct file *file, struct dentry *name)
{
	struct file *direct = BPF_CORE_READ(file, private_data), *member;
	bpf_probe_read_kernel(&member, sizeof(member), direct);
	if (backs(member, file, name))
		return member;
	return backs(direct, file, name) ? direct : 0;
}

// data_inode returns the inode whose pages a mapping of the file gets, or NULL.
// With metacopy that is the lower one, though the upper has the attributes.
static __always_inline struct inode *data_inode(struct file *file)
{
	struct dentry *name = file->f_path.dentry;
	for (int i = 0; i < MAX_STACKED; i++) {
		if (!(file = file_below(file, name)))
			break;
		struct inode *inode = BPF_CORE_READ(file, f_inode);
		if (medium(inode) != OVERLAY)
			return inode;
	}
	return 0;
}
