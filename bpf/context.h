// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Who caused an event, when, and in which cgroup. context.go reads the same layout.
#pragma once

#include "kernel.h"

#define COMMAND_NAME 16
// Of a cgroup's path the outermost names are kept: a process chooses only inner ones.
#define CGROUP_LEVELS 8
#define CGROUP_NAME 128
#define MAX_CGROUP_DEPTH 64

struct context {
	__u64 time;   // in nanoseconds of the boot clock
	__u64 cgroup; // a key of cgroups
	__u32 uid;    // the real one, in the initial namespace
	__u32 parent;
	char parent_name[COMMAND_NAME];
};

struct cgroup_path {
	char names[CGROUP_LEVELS][CGROUP_NAME];
	__u32 own_pids; // a process in it has had a PID namespace of its own
	__u32 complete;
};

// The cgroup of a short-lived container is gone before the daemon can look.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1024);
	__uint(key_size, sizeof(__u64));
	__uint(value_size, sizeof(struct cgroup_path));
} cgroups SEC(".maps");

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct kernfs_node {
	const char *name;
};

struct cgroup_subsys_state {
	struct cgroup *cgroup;
	struct cgroup_subsys_state *parent;
};

struct cgroup {
	struct cgroup_subsys_state self;
	int level;
	struct kernfs_node *kn;
};

struct css_set {
	struct cgroup *dfl_cgrp;
};

struct pid___context {
	unsigned int level;
};

struct task_struct___context {
	int tgid;
	struct task_struct___context *real_parent, *group_leader;
	char comm[COMMAND_NAME];
	struct css_set *cgroups;
	struct pid___context *thread_pid;
};

#pragma clang attribute pop

// A path is too large for the stack, so it is filled in where it is kept. Tasks
// that do so at once write the same bytes.
static __always_inline void remember_cgroup(__u64 *id, struct task_struct___context *task)
{
	static const struct cgroup_path blank;
	struct cgroup_path *path = bpf_map_lookup_elem(&cgroups, id);
	if (!path) {
		bpf_map_update_elem(&cgroups, id, &blank, 1 /* BPF_NOEXIST */);
		path = bpf_map_lookup_elem(&cgroups, id);
	}
	if (!path)
		return;
	if (BPF_CORE_READ(task, thread_pid, level))
		path->own_pids = 1;
	if (path->complete)
		return;

	struct cgroup *cgroup = BPF_CORE_READ(task, cgroups, dfl_cgrp);
#pragma nounroll
	for (int i = 0; i < MAX_CGROUP_DEPTH && cgroup; i++) {
		__u64 at = (__u64)BPF_CORE_READ(cgroup, level) - 1; // The root has no name.
		const char *name = BPF_CORE_READ(cgroup, kn, name);
		barrier_var(at);
		if (at < CGROUP_LEVELS)
			bpf_probe_read_kernel_str(path->names[at], CGROUP_NAME, name);
		cgroup = BPF_CORE_READ(cgroup, self.parent, cgroup);
	}
	path->complete = 1;
}

static __always_inline void fill_context(struct context *context)
{
	struct task_struct___context *task = (void *)bpf_get_current_task();
	struct task_struct___context *parent = BPF_CORE_READ(task, real_parent, group_leader);

	context->time = bpf_ktime_get_boot_ns();
	context->uid = bpf_get_current_uid_gid();
	context->parent = BPF_CORE_READ(parent, tgid);
	BPF_CORE_READ_STR_INTO(&context->parent_name, parent, comm);
	context->cgroup = bpf_get_current_cgroup_id();
	remember_cgroup(&context->cgroup, task);
}
