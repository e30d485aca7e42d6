//go:build ignore

// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Hashes each file before its code can run. Every hook returns 0: it observes
// and never denies.

#include "measure.h"
#include "modules.h"
#include "scripts.h"

// Each program on this hook slows every open, so this one does two jobs.
SEC("lsm/file_open")
int BPF_PROG(on_open, struct file *file)
{
	if (file->f_mode & FMODE_WRITE) {
		outdate(file->f_inode);
		outdate_layer(file->f_inode);
	}
	hold_if_packed_module(file);
	return 0;
}

// The kernel comes here for a script, and again for its interpreter.
SEC("lsm.s/bprm_check_security")
int BPF_PROG(on_exec, struct linux_binprm *bprm)
{
	measure(bprm->file);
	return 0;
}

SEC("lsm.s/mmap_file")
int BPF_PROG(on_mmap, struct file *file, unsigned long asked, unsigned long prot)
{
	// An anonymous mapping has no file. Some verifiers hold this argument to be
	// never NULL and may drop the plain test, but not that of a probing read.
	if (prot & PROT_EXEC && file && BPF_CORE_READ(file, f_inode))
		measure(file);
	return 0;
}
