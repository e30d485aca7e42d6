// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The few kernel types that the programs read. The loader finds each field's
// real offset by name (CO-RE), so order and completeness do not matter.
#pragma once

typedef unsigned char __u8;
typedef unsigned short __u16, __be16;
typedef int __s32;
typedef unsigned int __u32, __be32, __wsum;
typedef long long __s64;
typedef unsigned long long __u64;

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>
#include <bpf/bpf_tracing.h>

enum {
	BPF_MAP_TYPE_PERCPU_ARRAY = 6,
	BPF_MAP_TYPE_LRU_HASH = 9,
	BPF_MAP_TYPE_RINGBUF = 27,
	BPF_MAP_TYPE_INODE_STORAGE = 28,
};

#define ATTR_SIZE (1 << 3)
#define BPF_NOEXIST 1
#define BPF_F_NO_PREALLOC 1
#define BPF_LOCAL_STORAGE_GET_F_CREATE 1
#define BPF_RB_AVAIL_DATA 0
#define BPF_RB_RING_SIZE 1
#define BPF_RINGBUF_HDR_SZ 8
// By default the kernel wakes only a reader whose position has caught up.
#define BPF_RB_FORCE_WAKEUP 2
#define FMODE_WRITE 2
#define PATH_MAX 4096
#define PROT_EXEC 4
#define S_IFMT 0170000
#define S_IFREG 0100000
#define S_VERITY (1 << 16)

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct timespec64 {
	__s64 tv_sec;
	long tv_nsec;
};

typedef struct {
	int counter;
} atomic_t;

struct super_block {
	unsigned long s_magic;
};

struct inode {
	unsigned short i_mode;
	unsigned int i_flags;
	struct super_block *i_sb;
	unsigned long i_ino;
	__s64 i_size;
	__u64 i_blocks;
	atomic_t i_writecount;
	__s64 i_ctime_sec;
	__u32 i_ctime_nsec;
};

// The change time has had two earlier forms.
struct inode___before_6_11 {
	struct timespec64 __i_ctime;
};

struct inode___before_6_6 {
	struct timespec64 i_ctime;
};

struct qstr {
	const unsigned char *name;
};

struct hlist_bl_node {
	struct hlist_bl_node **pprev;
};

struct dentry {
	struct hlist_bl_node d_hash;
	struct dentry *d_parent;
	struct qstr d_name;
	struct inode *d_inode;
};

struct vfsmount {
	struct dentry *mnt_root;
};

struct mount {
	struct mount *mnt_parent;
	struct dentry *mnt_mountpoint;
	struct vfsmount mnt;
};

struct path {
	struct vfsmount *mnt;
	struct dentry *dentry;
};

struct file {
	unsigned int f_mode;
	struct path f_path;
	struct inode *f_inode;
	void *private_data;
};

struct backing_file {
	struct path user_path;
};

struct iattr {
	unsigned int ia_valid;
};

struct linux_binprm {
	struct file *file;
	const char *filename;
	const char *interp;
};

struct fs_struct {
	struct path root, pwd;
};

struct task_struct {
	struct fs_struct *fs;
	__u64 start_time, self_exec_id;
};

#pragma clang attribute pop
