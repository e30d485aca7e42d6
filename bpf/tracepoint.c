//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Without BPF LSM the kernel cannot hash for us. This names each program that
// has started, so that the collector can find it even after its process ended.

#include "event.h"

#define MAX_DEPTH 64
#define NAME_ROOM 8192

struct scratch {
	// In the map and not in a register, so that the verifier finds every
	// turn of the loop alike.
	volatile __u64 length;
	struct header header;
	char name[NAME_ROOM + SHORT_NAME];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct scratch);
} scratches SEC(".maps");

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

SEC("raw_tracepoint/sched_process_exec")
int BPF_PROG(after_exec, struct task_struct *task, int old_pid, struct linux_binprm *bprm)
{
	__u32 zero = 0;
	struct scratch *s = bpf_map_lookup_elem(&scratches, &zero);
	if (!s)
		return 0;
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
	return 0;
}
