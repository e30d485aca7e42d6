// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Measures the file that an interpreter is started on. The exec says which
// argument names it, and the interpreter's own open says which file that is.
// These programs are loaded only if the setting "scripts" is on.
#pragma once

#include "held.h"
#include "interpreters.h"
#include "syscall.h"

#define S_IFDIR 0040000
#define S_IFIFO 0010000
#define MAX_FOLDERS 16

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct linux_binprm___scripts {
	unsigned long p; // where the arguments start
	int argc;
	char buf[256];
	unsigned int is_check : 1;
};

struct task_struct___scripts {
	struct task_struct *group_leader;
};

#pragma clang attribute pop

// The change time tells a file from a later one in the same memory.
struct identity {
	__u64 inode;
	__s64 ctime;
};

// What a process waits for, which is kept with its first thread.
struct script {
	__u64 whole, last; // of the argument; whole is 0 once the script is open
	__u32 folders, relative, language;
	__u32 is_folder;
	struct identity target; // where the argument was seen to lead
};

struct interpreter {
	struct script script;
	// The script that the kernel started by its first line, and has hashed.
	struct identity started;
	// The rest belongs to one thread.
	__u64 opened; // the struct file of a script that is yet to be measured
	struct parser parser;
};

struct {
	__uint(type, TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct interpreter);
} interpreters SEC(".maps");

// Set once script_opened_optional is seen to run. The later hooks then have nothing to do.
__u8 hashes_on_open;

static __always_inline struct interpreter *this_thread(__u64 flags)
{
	struct interpreter *thread = bpf_task_storage_get(&interpreters, bpf_get_current_task_btf(), 0, flags);
	if (!thread && flags)
		__sync_fetch_and_add(&lost, 1);
	return thread;
}

static __always_inline struct interpreter *waiting_process(void)
{
	struct task_struct___scripts *task = (void *)bpf_get_current_task_btf();
	struct interpreter *process = bpf_task_storage_get(&interpreters, task->group_leader, 0, 0);
	return process && process->script.whole ? process : 0;
}

static __always_inline void identify(struct identity *identity, struct inode *inode)
{
	identity->inode = (__u64)inode;
	identity->ctime = change_time(inode);
}

static __always_inline int is(struct identity *identity, struct inode *inode)
{
	return identity->inode == (__u64)inode && identity->ctime == change_time(inode);
}

// From Linux 6.14 on, an interpreter can ask whether it may run a file.
SEC("lsm.s/bprm_creds_for_exec")
int BPF_PROG(script_check, struct linux_binprm *bprm)
{
	struct linux_binprm___scripts *b = (void *)bprm;
	if (bpf_core_field_exists(b->is_check) && BPF_CORE_READ_BITFIELD_PROBED(b, is_check))
		measure(bprm->file);
	return 0;
}

SEC("lsm/bprm_check_security")
int BPF_PROG(script_started, struct linux_binprm *bprm)
{
	struct linux_binprm___scripts *b = (void *)bprm;
	struct interpreter *thread;
	if (!hashes_on_open && b->buf[0] == '#' && b->buf[1] == '!' && (thread = this_thread(BPF_LOCAL_STORAGE_GET_F_CREATE)))
		identify(&thread->started, BPF_CORE_READ(bprm, file, f_inode));
	return 0;
}

// By now the arguments are in the task's memory, and no other thread can change them.
SEC("lsm.s/bprm_committed_creds")
int BPF_PROG(script_exec, struct linux_binprm *bprm)
{
	struct linux_binprm___scripts *b = (void *)bprm;
	struct interpreter *process = this_thread(BPF_LOCAL_STORAGE_GET_F_CREATE);
	if (!process)
		return 0;
	struct parser *p = &process->parser;
	struct word *w = &p->word;
	process->script = (struct script){};
	process->opened = 0;
	if (!find_script(p, BPF_CORE_READ(bprm, file, f_path.dentry, d_name.name), (const char *)b->p, b->argc))
		return 0;
	process->script = (struct script){
		.whole = w->whole,
		.last = w->last,
		.folders = w->folders,
		.relative = w->start[0] != '/',
		.language = p->language,
		.is_folder = !w->last_length || w->last == mix(0, '.') || w->last == mix(mix(0, '.'), '.'),
	};
	return 0;
}

enum match { OTHER, LIKELY, SURE };

// lies_where_named says whether a file is as far below the working directory as the argument says.
static __always_inline int lies_where_named(struct script *script, struct dentry *dentry)
{
	struct task_struct *task = (void *)bpf_get_current_task();
	__u32 folders = script->folders;
	if (!script->relative || folders >= MAX_FOLDERS)
		return 0;
#pragma nounroll
	for (__u32 i = 0; i <= folders; i++)
		dentry = BPF_CORE_READ(dentry, d_parent);
	return dentry == BPF_CORE_READ(task, fs, pwd.dentry);
}

// compare looks at the path that the task asked for, since a symbolic link gives
// the file another name. An interpreter may have made that path absolute, or have
// searched for it, so a file that only has the same last name is likely.
static __always_inline enum match compare(struct script *script, struct word *w, struct dentry *dentry)
{
	read_word(w, path_argument(), take_path);
	if (w->whole == script->whole)
		return SURE;
	__u64 with_ending = mix(mix(mix(script->last, '.'), 'j'), 's');
	if (w->length && (w->last == script->last || (script->language == NODE && w->last == with_ending)))
		return lies_where_named(script, dentry) ? SURE : LIKELY;
	return OTHER;
}

// may_be_main is for an interpreter that was started on a folder.
static __always_inline int may_be_main(struct script *script, struct word *w, struct dentry *dentry)
{
	read_word(w, BPF_CORE_READ(dentry, d_name.name), take_name);
	if (script->language == PYTHON)
		return *(__u64 *)w->start == 0x5f5f6e69616d5f5f; // "__main__"
	__u32 ending = w->tail;
	return script->language == NODE && ((ending & 0xffffff) == 0x2e6a73 || ending == 0x2e636a73 || ending == 0x2e6d6a73); // .js, .cjs, .mjs
}

// node resolves symbolic links itself, and opens the script by a path that has
// nothing of the argument. It asks for the argument's status first.
SEC("lsm/inode_getattr")
int BPF_PROG(script_status, const struct path *path)
{
	struct interpreter *thread, *process = waiting_process();
	if (!process || !(thread = this_thread(BPF_LOCAL_STORAGE_GET_F_CREATE)))
		return 0;
	struct dentry *dentry = BPF_CORE_READ(path, dentry);
	struct inode *inode = BPF_CORE_READ(dentry, d_inode);
	if (compare(&process->script, &thread->parser.word, dentry) == OTHER)
		return 0;
	__u32 type = BPF_CORE_READ(inode, i_mode) & S_IFMT;
	if (type == S_IFREG)
		identify(&process->script.target, inode);
	else if (type == S_IFDIR)
		process->script.is_folder = 1;
	return 0;
}

static __always_inline void hold_script(struct file *file)
{
	if (!hold(file))
		__sync_fetch_and_add(&lost, 1);
}

// Only a sure match ends the wait: one measurement too many is better than a script unseen.
SEC("lsm/file_open")
int BPF_PROG(script_open, struct file *file)
{
	struct interpreter *thread, *process = waiting_process();
	if (!process || !opened_to_read(file))
		return 0;
	struct script *script = &process->script;
	struct dentry *dentry = BPF_CORE_READ(file, f_path.dentry);
	struct inode *inode = BPF_CORE_READ(file, f_inode);
	__u32 type = BPF_CORE_READ(inode, i_mode) & S_IFMT;
	if ((type != S_IFREG && type != S_IFIFO) || !(thread = this_thread(BPF_LOCAL_STORAGE_GET_F_CREATE)))
		return 0;

	struct word *w = &thread->parser.word;
	enum match match = compare(script, w, dentry);
	if (match == OTHER && !is(&script->target, inode) && !(script->is_folder && may_be_main(script, w, dentry)))
		return 0;
	if (match == SURE)
		script->whole = 0;
	// A pipe cannot be hashed. What one thread of a pool opens, another may read.
	if (type == S_IFIFO || (!hashes_on_open && thread != process)) {
		hold_script(file);
		send_held();
	} else if (hashes_on_open) {
		thread->opened = (__u64)file;
	} else if (!is(&process->started, inode)) {
		hold_script(file);
		thread->opened = (__u64)file;
	}
	return 0;
}

// claim says, once, that a file is the script that this thread has opened.
static __always_inline int claim(struct file *file)
{
	struct interpreter *thread = this_thread(0);
	if (!thread || !thread->opened || thread->opened != (__u64)file)
		return 0;
	thread->opened = 0;
	return 1;
}

static __always_inline void measure_claimed(struct file *file)
{
	if (claim(file)) {
		drop_held();
		measure(file);
	}
}

// The first hook at which an opened file can be hashed. It may sleep from Linux 6.11 on.
SEC("lsm.s/file_post_open")
int BPF_PROG(script_opened_optional, struct file *file)
{
	if (!hashes_on_open)
		hashes_on_open = 1;
	measure_claimed(file);
	return 0;
}

// On older kernels the first of the next three hooks reports the script. Many
// interpreters ask whether it is a terminal before they read it.
SEC("lsm.s/file_ioctl")
int BPF_PROG(script_ioctl, struct file *file)
{
	if (!hashes_on_open)
		measure_claimed(file);
	return 0;
}

SEC("lsm.s/mmap_file")
int BPF_PROG(script_mmap, struct file *file)
{
	if (!hashes_on_open && file && BPF_CORE_READ(file, f_inode))
		measure_claimed(file);
	return 0;
}

// This hook may not sleep, so the collector must hash.
SEC("lsm/file_permission")
int BPF_PROG(script_read, struct file *file)
{
	if (hashes_on_open || !claim(file))
		return 0;
	if (medium(BPF_CORE_READ(file, f_inode)) == OVERLAY)
		hold_layer(data_inode(file));
	send_held();
	return 0;
}
