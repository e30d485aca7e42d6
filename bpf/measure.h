// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Hashes a file and reports it, unless it has not changed since it was last reported.
#pragma once

#include "event.h"

// A process waits while its file is hashed, so these files get an event without
// a digest: a huge one, and a memfd with large holes. A JIT maps such a memfd, of
// gigabytes or terabytes, again for each piece of code.
#define MAX_HASHED (4LL << 30)
#define MAX_HOLES (64LL << 20)

struct short_event {
	struct header header;
	char name[SHORT_NAME];
};

struct long_event {
	struct header header;
	char name[PATH_MAX];
};

// Timestamps are too coarse to tell two writes apart. So a file that has run
// carries a version, which is never used twice and changes whenever the file
// is opened for writing.
struct tracked {
	__u64 version;
	// The size and the start of the digest when the file was last hashed.
	__s64 size;
	__u64 digest;
};

struct {
	__uint(type, BPF_MAP_TYPE_INODE_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct tracked);
} files SEC(".maps");

__u64 versions;

static __always_inline __u64 new_version(void)
{
	return __sync_fetch_and_add(&versions, 1) + 1;
}

static __always_inline void outdate(struct inode *inode)
{
	struct tracked *tracked = bpf_inode_storage_get(&files, inode, 0, 0);
	if (tracked)
		tracked->version = new_version();
}

SEC("lsm/file_open")
int BPF_PROG(on_open, struct file *file)
{
	if (file->f_mode & FMODE_WRITE)
		outdate(file->f_inode);
	return 0;
}

// truncate(2) writes without opening.
SEC("lsm/path_truncate")
int BPF_PROG(on_truncate, const struct path *path)
{
	struct inode *inode = path->dentry->d_inode;
	if (inode)
		outdate(inode);
	return 0;
}

static __always_inline struct tracked *track(struct file *file)
{
	struct tracked *tracked = bpf_inode_storage_get(&files, file->f_inode, 0, 0);
	if (tracked)
		return tracked;
	struct tracked fresh = {.version = new_version()};
	return bpf_inode_storage_get(&files, file->f_inode, &fresh, BPF_LOCAL_STORAGE_GET_F_CREATE);
}

static __always_inline int has_room(__u64 size)
{
	return bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA) + BPF_RINGBUF_HDR_SZ + size < bpf_ringbuf_query(&events, BPF_RB_RING_SIZE);
}

// The hashing is done by now: a reservation holds up all events behind it.
static __always_inline void send_long(struct header *header, struct file *file)
{
	struct long_event *event = bpf_ringbuf_reserve(&events, sizeof(*event), 0);
	if (!event) {
		__sync_fetch_and_add(&lost, 1);
		return;
	}
	event->header = *header;
	if (bpf_d_path(&file->f_path, event->name, PATH_MAX) <= 0) {
		event->name[0] = '/';
		bpf_probe_read_kernel_str(event->name + 1, SHORT_NAME, BPF_CORE_READ(file, f_path.dentry, d_name.name));
		event->header.facts.flags |= PARTIAL;
	}
	bpf_ringbuf_submit(event, BPF_RB_FORCE_WAKEUP);
}

static __always_inline void measure(struct file *file)
{
	if ((file->f_inode->i_mode & S_IFMT) != S_IFREG)
		return;

	// These programs sleep, so a per-CPU buffer would be shared between tasks.
	struct short_event event = {};
	struct facts *facts = &event.header.facts;
	long length = bpf_d_path(&file->f_path, event.name, SHORT_NAME);
	// After the path, so that a suffix " (deleted)" always comes with its flag.
	describe(facts, file);

	// A writer is counted before on_open runs. So one that this check misses
	// has either closed the file, or is yet to replace the version read here.
	struct tracked *tracked = facts->flags & (DISK | MEMORY) ? track(file) : 0;
	if (tracked) {
		facts->version = __sync_fetch_and_add(&tracked->version, 0);
		if (file->f_inode->i_writecount.counter > 0)
			facts->version = 0;
	}
	if (facts->version && length > 0 && bpf_map_lookup_elem(&seen, facts))
		return;

	// With no reader the ring stays full, and each exec would hash in vain.
	if (!has_room(length > 0 ? sizeof(event.header) + length : sizeof(struct long_event))) {
		__sync_fetch_and_add(&lost, 1);
		return;
	}

	__u32 flags = facts->flags;
	facts->algorithm = -1;
	__s64 holes = flags & PSEUDO ? facts->size - (__s64)file->f_inode->i_blocks * 512 : 0;
	if (facts->size <= MAX_HASHED && holes <= MAX_HOLES)
		facts->algorithm = bpf_ima_file_hash(file, facts->digest, sizeof(facts->digest));
	if (tracked && facts->algorithm >= 0) {
		__u64 digest = *(__u64 *)facts->digest;
		if (tracked->digest == digest && tracked->size != facts->size)
			facts->flags |= STALE;
		else
			tracked->size = facts->size;
		tracked->digest = digest;
	}
	// Each memfd is a new inode. Its digest and name say all that matters.
	if (flags & PSEUDO)
		facts->inode = facts->ctime = 0;
	// While a file has a writer, neither its times nor IMA's cached digest need
	// move with its content. So nothing here can tell that this is a repeat.
	int written = flags & (DISK | MEMORY | OVERLAY) && (tracked ? !facts->version : file->f_inode->i_writecount.counter > 0);
	if (!facts->version && !written && length > 0 && bpf_map_lookup_elem(&seen, facts))
		return;

	stamp(&event.header);
	if (length <= 0 || length > SHORT_NAME) {
		send_long(&event.header, file);
		return;
	}
	if (!send(&event, sizeof(event.header) + length))
		return;
	if (facts->version) {
		if (facts->algorithm < 0)
			return;
		// Back to the key that is looked up before hashing.
		facts->flags = flags;
		facts->algorithm = 0;
		__builtin_memset(facts->digest, 0, sizeof(facts->digest));
	}
	__u8 yes = 1;
	bpf_map_update_elem(&seen, facts, &yes, 0);
}
