//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Without BPF LSM the kernel cannot hash for us. This names each program that
// has started, so that the collector can find it even after its process ended.

#include "event.h"

#define MAX_DEPTH 64
#define NAME_ROOM 8192

// A kernel that can preempt this program skips it while a preempted task is
// inside it on the same processor. So it is attached several times, in the order
// of the names, and the first copy that runs does the work. skipped.go counts the rest.
#define COPIES 6

struct scratch {
	// In the map and not in a register, so that the verifier finds every
	// turn of the loop alike.
	volatile __u64 length;
	struct header header;
	char name[NAME_ROOM + SHORT_NAME];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, COPIES);
	__type(key, __u32);
	__type(value, struct scratch);
} scratches SEC(".maps");

struct exec {
	__u64 pid, started, count;
};

// The execs that a copy has taken, until the last copy has passed.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__uint(key_size, sizeof(struct exec));
	__uint(value_size, 1);
} taken SEC(".maps");

// The execs that the first copy missed and another reported.
__s64 rescued;

// add_folders appends the components of a path up to the process's root.
static __always_inline void add_folders(struct scratch *s, struct fs_struct *fs, struct vfsmount *vfs, struct dentry *dentry)
{
	struct vfsmount *root_vfs = BPF_CORE_READ(fs, root.mnt);
	struct dentry *root = BPF_CORE_READ(fs, root.dentry);

#pragma nounroll
	for (int i = 0; i < MAX_DEPTH; i++) {
		if (dentry == root && vfs == root_vfs)
			return;
		if (dentry == BPF_CORE_READ(vfs, mnt_root)) {
			struct mount *mount = (void *)vfs - __builtin_preserve_field_info(((struct mount *)0)->mnt, BPF_FIELD_BYTE_OFFSET);
			struct mount *above = BPF_CORE_READ(mount, mnt_parent);
			if (above == mount)
				return;
			dentry = BPF_CORE_READ(mount, mnt_mountpoint);
			vfs = __builtin_preserve_access_index(&above->mnt);
			continue;
		}
		const unsigned char *name = BPF_CORE_READ(dentry, d_name.name);
		__u64 at = s->length;
		if (at >= NAME_ROOM)
			break;
		long n = bpf_probe_read_kernel_str(s->name + at, SHORT_NAME, name);
		if (n <= 0)
			break;
		s->length += n;
		struct dentry *parent = BPF_CORE_READ(dentry, d_parent);
		if (parent == dentry)
			return;
		dentry = parent;
	}
	s->header.facts.flags |= PARTIAL;
}

static __always_inline void begin(struct scratch *s)
{
	__builtin_memset(&s->header, 0, sizeof(s->header));
	__builtin_memset(s->name, 0, SHORT_NAME);
	s->header.facts.algorithm = -1;
	s->length = 1;
}

static __always_inline void finish(struct scratch *s)
{
	stamp(&s->header);
	__u64 length = s->length;
	if (length <= sizeof(s->name))
		send(&s->header, sizeof(s->header) + length);
}

static __always_inline void report(struct scratch *s, struct task_struct *task, struct linux_binprm *bprm)
{
	struct fs_struct *fs = BPF_CORE_READ(task, fs);

	// A script is closed by now. Only the name that it was started by is left.
	const char *started = BPF_CORE_READ(bprm, filename);
	if (started != BPF_CORE_READ(bprm, interp)) {
		struct inode *root = BPF_CORE_READ(fs, root.dentry, d_inode);
		begin(s);
		s->header.facts.flags = SCRIPT;
		s->header.facts.inode = BPF_CORE_READ(root, i_ino);
		s->header.facts.ctime = change_time(root);
		long n = bpf_probe_read_kernel_str(s->name, PATH_MAX, started);
		s->length = n > 0 ? n : 1;
		if (s->name[0] != '/')
			add_folders(s, fs, BPF_CORE_READ(fs, pwd.mnt), BPF_CORE_READ(fs, pwd.dentry));
		finish(s);
	}

	struct file *file = BPF_CORE_READ(bprm, file);
	begin(s);
	describe(&s->header.facts, file);
	add_folders(s, fs, BPF_CORE_READ(file, f_path.mnt), BPF_CORE_READ(file, f_path.dentry));
	// The collector adds a file to seen once it has hashed it and is sure of it.
	if (s->length > SHORT_NAME || !bpf_map_lookup_elem(&seen, &s->header.facts))
		finish(s);
}

static __always_inline int take(__u32 copy, struct task_struct *task, struct linux_binprm *bprm)
{
	struct exec exec = {bpf_get_current_pid_tgid(), BPF_CORE_READ(task, start_time), BPF_CORE_READ(task, self_exec_id)};
	__u8 yes = 1;
	if (copy == COPIES - 1 ? !bpf_map_delete_elem(&taken, &exec) : copy && bpf_map_lookup_elem(&taken, &exec))
		return 0;
	// A copy that cannot leave its mark reports all the same. The next will too,
	// and must not count as the rescue of another exec.
	int marked = copy == COPIES - 1 || !bpf_map_update_elem(&taken, &exec, &yes, 0);
	__s64 change = (copy > 0) - !marked;
	if (change)
		__sync_fetch_and_add(&rescued, change);

	struct scratch *s = bpf_map_lookup_elem(&scratches, &copy);
	if (s)
		report(s, task, bprm);
	return 0;
}

#define COPY(name, number) \
	SEC("raw_tracepoint/sched_process_exec") \
	int BPF_PROG(name, struct task_struct *task, int old_pid, struct linux_binprm *bprm) \
	{ \
		return take(number, task, bprm); \
	}

COPY(after_exec, 0)
COPY(after_exec_1, 1)
COPY(after_exec_2, 2)
COPY(after_exec_3, 3)
COPY(after_exec_4, 4)
COPY(after_exec_5, 5)
