// SPDX-License-Identifier: MIT OR GPL-2.0-only
// What both programs report, and how. event.go reads the same layout.
#pragma once

#include "context.h"
#include "kernel.h"

char licence[] SEC("license") = "Dual MIT/GPL";

#define SHORT_NAME 256
// The ring outlives a daemon, so ParseEvent must read every earlier layout.
#define LAYOUT 1

enum {
	DELETED = 1 << 0, // the file has no name any more
	PSEUDO = 1 << 1,  // it never had one, as a memfd
	DISK = 1 << 2,    // on a local disk: its change time follows its content
	MEMORY = 1 << 3,  // on a tmpfs or the like: only this kernel writes it
	OVERLAY = 1 << 4,
	VERITY = 1 << 5,
	STALE = 1 << 6,   // the size changed and the digest did not
	SCRIPT = 1 << 7,  // inode and ctime are those of the process's root
	PARTIAL = 1 << 8, // the name lacks its beginning
};

struct facts {
	__u64 version;
	__u64 inode;
	__s64 size;
	__s64 ctime; // in nanoseconds
	__u32 flags;
	__s32 algorithm; // the kernel's enum hash_algo, or negative without a digest
	__u8 digest[64];
};

// An event is a header and then a name: a path with its NUL, followed by the
// folders that it is relative to, innermost first, each with its NUL.
struct header {
	__u32 pid;
	__u32 layout;
	struct context context;
	struct facts facts;
};

// stamp completes a header. It is for an event that will be sent, not for a repeat.
static __always_inline void stamp(struct header *header)
{
	header->pid = bpf_get_current_pid_tgid() >> 32;
	header->layout = LAYOUT;
	fill_context(&header->context);
}

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} events SEC(".maps");

// What needs no second report. A key is an event's facts and its name in full,
// so two files never share one. Longer names are always reported.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__uint(key_size, sizeof(struct facts) + SHORT_NAME);
	__uint(value_size, 1);
} seen SEC(".maps");

// The events for which the ring had no room.
__u64 lost;

static __always_inline __s64 change_time(struct inode *inode)
{
	struct inode___before_6_11 *old = (void *)inode;
	struct inode___before_6_6 *older = (void *)inode;
	const __s64 second = 1000000000;

	// The top bit of the nanoseconds is a flag of the kernel's.
	if (bpf_core_field_exists(inode->i_ctime_sec))
		return BPF_CORE_READ(inode, i_ctime_sec) * second + (BPF_CORE_READ(inode, i_ctime_nsec) & 0x7fffffff);
	if (bpf_core_field_exists(old->__i_ctime))
		return BPF_CORE_READ(old, __i_ctime.tv_sec) * second + BPF_CORE_READ(old, __i_ctime.tv_nsec);
	return BPF_CORE_READ(older, i_ctime.tv_sec) * second + BPF_CORE_READ(older, i_ctime.tv_nsec);
}

// Any file system that is not listed may change behind the kernel's back.
static __always_inline __u32 medium(struct inode *inode)
{
	switch ((__u32)BPF_CORE_READ(inode, i_sb, s_magic)) {
	case 0xef53:     // ext2, ext3, ext4
	case 0x58465342: // xfs
	case 0x9123683e: // btrfs
	case 0xf2f52010: // f2fs
	case 0x73717368: // squashfs
	case 0xe0f5e1e2: // erofs
		return DISK;
	case 0x01021994: // tmpfs
	case 0x858458f6: // ramfs
		return MEMORY;
	case 0x794c7630:
		return OVERLAY;
	}
	return 0;
}

static __always_inline void describe(struct facts *facts, struct file *file)
{
	struct inode *inode = BPF_CORE_READ(file, f_inode);
	struct dentry *dentry = BPF_CORE_READ(file, f_path.dentry);

	facts->inode = BPF_CORE_READ(inode, i_ino);
	facts->size = BPF_CORE_READ(inode, i_size);
	facts->ctime = change_time(inode);
	if (BPF_CORE_READ(dentry, d_parent) == dentry) {
		facts->flags |= PSEUDO;
		return;
	}
	facts->flags |= medium(inode);
	if (!BPF_CORE_READ(dentry, d_hash.pprev))
		facts->flags |= DELETED;
	if (BPF_CORE_READ(inode, i_flags) & S_VERITY)
		facts->flags |= VERITY;
}

static __always_inline int send(void *event, __u64 size)
{
	if (bpf_ringbuf_output(&events, event, size, BPF_RB_FORCE_WAKEUP) == 0)
		return 1;
	__sync_fetch_and_add(&lost, 1);
	return 0;
}
