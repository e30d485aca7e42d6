// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Hashes a file and reports it, unless it has not changed since it was last reported.
#pragma once

#include "event.h"
#include "layers.h"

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
	// On overlayfs, the version of the layer's inode then. It is 0 once the
	// file is opened for writing through the overlay.
	__u64 layer;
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
	if (tracked) {
		tracked->version = new_version();
		tracked->layer = 0;
	}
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

static __always_inline void outdate_if_resized(struct dentry *dentry, struct iattr *change)
{
	if (BPF_CORE_READ(change, ia_valid) & ATTR_SIZE)
		outdate_layer(BPF_CORE_READ(dentry, d_inode));
}

// Only here does a layer's inode show when another overlay truncates it. Linux
// 6.9 put an argument in front. The pair that is wrong leads to no known inode.
SEC("lsm/inode_setattr")
int BPF_PROG(on_resize, void *first, void *second, void *third)
{
	outdate_if_resized(first, second);
	outdate_if_resized(second, third);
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

// What is known of a file besides its facts.
struct state {
	struct tracked *tracked;
	__u64 layer;  // the version of the layer's inode, on overlayfs
	char written; // it is open for writing
	char resized; // in its layer, and the overlay has the old size
};

// inspect gives the facts a version, unless the file could change without one
// of the hooks above seeing it.
//
// A writer is counted before on_open runs. So one that the checks here miss
// has either closed the file, or is yet to replace the version read before them.
static __always_inline struct state inspect(struct facts *facts, struct file *file)
{
	struct state state = {};
	struct inode *data = facts->flags & OVERLAY ? data_inode(file) : 0;
	if (data && medium(data))
		state.layer = layer_version(data, &versions);
	if (state.layer || facts->flags & (DISK | MEMORY))
		state.tracked = track(file);
	if (state.tracked)
		facts->version = __sync_fetch_and_add(&state.tracked->version, 0);
	state.written = facts->flags & (DISK | MEMORY | OVERLAY) && file->f_inode->i_writecount.counter > 0;
	if (data) {
		// The overlay's inode does not follow what is done to the layer directly.
		__s64 size = BPF_CORE_READ(data, i_size), changed = change_time(data);
		state.written |= BPF_CORE_READ(data, i_writecount.counter) > 0;
		state.resized = size != facts->size;
		facts->size = size;
		if (changed > facts->ctime)
			facts->ctime = changed;
	}
	if (state.written)
		facts->version = 0;
	return state;
}

// as_key makes facts the key that is looked up before hashing.
static __always_inline void as_key(struct facts *facts, struct state *state)
{
	facts->flags &= ~STALE;
	facts->algorithm = 0;
	__builtin_memset(facts->digest, 0, sizeof(facts->digest));
	*(__u64 *)facts->digest = state->layer;
}

static __always_inline void hash(struct facts *facts, struct file *file, struct state *state)
{
	*(__u64 *)facts->digest = 0;
	facts->algorithm = -1;
	__s64 holes = facts->flags & PSEUDO ? facts->size - (__s64)file->f_inode->i_blocks * 512 : 0;
	// The kernel hashes as many bytes as the overlay's inode says.
	if (facts->size <= MAX_HASHED && holes <= MAX_HOLES && !state->resized)
		facts->algorithm = bpf_ima_file_hash(file, facts->digest, sizeof(facts->digest));

	struct tracked *tracked = state->tracked;
	if (!tracked || facts->algorithm < 0)
		return;
	__u64 digest = *(__u64 *)facts->digest;
	// IMA may not know of a write that went past the overlay.
	int bypassed = tracked->layer != state->layer && LAYER_ENTRY(tracked->layer) == LAYER_ENTRY(state->layer);
	if (tracked->digest == digest && (tracked->size != facts->size || bypassed)) {
		facts->flags |= STALE;
		return;
	}
	tracked->size = facts->size;
	tracked->digest = digest;
	tracked->layer = state->layer;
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
	struct state state = inspect(facts, file);
	as_key(facts, &state);
	if (facts->version && length > 0 && bpf_map_lookup_elem(&seen, facts))
		return;

	// With no reader the ring stays full, and each exec would hash in vain.
	if (!has_room(length > 0 ? sizeof(event.header) + length : sizeof(struct long_event))) {
		__sync_fetch_and_add(&lost, 1);
		return;
	}
	hash(facts, file, &state);
	// Each memfd is a new inode. Its digest and name say all that matters.
	if (facts->flags & PSEUDO)
		facts->inode = facts->ctime = 0;
	// While a file has a writer, neither its times nor IMA's cached digest need
	// move with its content. So nothing here can tell that this is a repeat.
	if (!facts->version && !state.written && !state.resized && length > 0 && bpf_map_lookup_elem(&seen, facts))
		return;

	stamp(&event.header);
	if (length <= 0 || length > SHORT_NAME) {
		send_long(&event.header, file);
		return;
	}
	if (!send(&event, sizeof(event.header) + length))
		return;
	if (facts->version) {
		// On overlayfs IMA may catch up, and then has another digest for this version.
		if (facts->algorithm < 0 || (state.layer && facts->flags & STALE))
			return;
		as_key(facts, &state);
	}
	__u8 yes = 1;
	bpf_map_update_elem(&seen, facts, &yes, 0);
}
