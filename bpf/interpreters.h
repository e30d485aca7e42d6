// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Finds the argument that names an interpreter's script.
#pragma once

#include "words.h"

enum role { UNLISTED, NAME, APPLET, PLAIN, VALUE, NEXT, REST, CODE, FILE, END };

// In a grammar, each of these gives its role to the words after it.
#define NAMES "\1"   // of the interpreter's file, without a version; these come first
#define APPLETS "\2" // names that make busybox a shell
#define PLAINS "\3"  // take no value, and are not read letter by letter
#define VALUES "\4"  // take the rest of the argument, or else the next one
#define NEXTS "\5"   // take the next argument, even from the middle of a cluster
#define RESTS "\6"   // take the rest of the argument, even if it is empty
#define CODES "\7"   // mean that there is no script
#define FILES "\10"  // take the script as their value
#define ENDS "\11"   // end the options

enum language { SHELL, BUSYBOX, PYTHON, PERL, RUBY, PHP, NODE, JAVA, LANGUAGES };

#define GRAMMAR 2048

// Every word ends in a space.
static const char grammars[LANGUAGES][GRAMMAR] = {
	[SHELL] = NAMES "sh dash ash bash rbash bash-static " NEXTS "-o -O " VALUES "--rcfile --init-file -rcfile -init-file "
		CODES "-c -s " ENDS "- -- " PLAINS "-login -noediting -noprofile -norc -posix -restricted -verbose ",
	[BUSYBOX] = NAMES "busybox " APPLETS "sh ash ",
	[PYTHON] = NAMES "python pypy " VALUES "-W -X -Q --check-hash-based-pycs " CODES "-c -m - " ENDS "-- ",
	[PERL] = NAMES "perl " VALUES "-I " RESTS "-C -d -D -F -i -m -M -x -V " CODES "-e -E - " ENDS "-- ",
	[RUBY] = NAMES "ruby " RESTS "-F -i -K -W -x " CODES "-e - " ENDS "-- "
		VALUES "-I -C -X -E -r --enable --disable --encoding --external-encoding --internal-encoding --dump "
		"--backtrace-limit --parser --crash-report ",
	[PHP] = NAMES "php " FILES "-f -F --file --process-file " CODES "-r -R -S --run --process-code --server -- "
		VALUES "-c -d -z -t -B -E --php-ini --define --zend-extension --docroot --process-begin --process-end ",
	[NODE] = NAMES "node nodejs " CODES "-e -p -pe --eval --print --run - " ENDS "-- "
		VALUES "-r -C --require --import --conditions --loader --experimental-loader --input-type --title --env-file "
		"--env-file-if-exists --inspect-port --debug-port --inspect-publish-uid --icu-data-dir --openssl-config "
		"--tls-cipher-list --tls-keylog --redirect-warnings --disable-warning --disable-proto --unhandled-rejections "
		"--dns-result-order --max-http-header-size --v8-pool-size --secure-heap --secure-heap-min --use-largepages "
		"--diagnostic-dir --cpu-prof-dir --cpu-prof-name --cpu-prof-interval --heap-prof-dir --heap-prof-name "
		"--heap-prof-interval --heapsnapshot-signal --heapsnapshot-near-heap-limit --report-dir --report-directory "
		"--report-filename --report-signal --trace-event-categories --trace-event-file-pattern --watch-path "
		"--experimental-policy --policy-integrity --experimental-specifier-resolution --experimental-default-type "
		"--experimental-config-file --allow-fs-read --allow-fs-write --snapshot-blob --localstorage-file "
		"--test-name-pattern --test-skip-pattern --test-reporter --test-reporter-destination --test-concurrency "
		"--test-timeout --test-shard --network-family-autoselection-attempt-timeout ",
	[JAVA] = NAMES "java " CODES "-m --module "
		VALUES "-cp -classpath --class-path -p --module-path --upgrade-module-path --add-modules --limit-modules "
		"--add-exports --add-opens --add-reads --patch-module --enable-native-access --source -d --describe-module ",
};

// Like a word, this must be in a map.
struct parser {
	struct word word;
	const char *argument; // where word starts
	const char *script;
	__u64 sought, hash;   // of role_of
	__u32 role, found, last_role;
	__u32 language;
	__u32 skip;     // values to pass over
	__u32 operands; // whether the options have ended
	__u32 no_script;
};

static long scan_grammar(__u32 i, struct parser **parser)
{
	struct parser *p = *parser;
	__u8 c = grammars[p->language % LANGUAGES][i % GRAMMAR];
	if (c > ' ') {
		p->hash = mix(p->hash, c);
		return 0;
	}
	if (c < ' ') {
		p->role = c;
		return !c || c > p->last_role;
	}
	if (p->hash == p->sought) {
		p->found = p->role;
		return 1;
	}
	p->hash = 0;
	return 0;
}

// role_of gives up at the first role after last.
static __always_inline __u32 role_of(struct parser *p, __u64 hash, enum role last)
{
	p->sought = hash;
	p->last_role = last;
	p->hash = p->found = 0;
	bpf_loop(GRAMMAR, scan_grammar, &p, 0);
	return p->found;
}

// obey acts on an option, whose value may start within the same argument.
static __always_inline void obey(struct parser *p, __u32 role, const char *value)
{
	if (role == CODE)
		p->no_script = 1;
	else if (role == NEXT || (role == VALUE && !value))
		p->skip++;
	else if (role == END || role == FILE)
		p->operands = 1;
	if (role == FILE && value)
		p->script = value;
}

static long read_letter(__u32 i, struct parser **parser)
{
	struct parser *p = *parser;
	__u32 at = i + 1;
	if (at >= p->word.length)
		return 1;
	__u32 role = role_of(p, mix(mix(0, '-'), p->word.start[at % WORD_START]), END);
	obey(p, role, at + 1 < p->word.length ? p->argument + at + 1 : 0);
	return role != UNLISTED && role != NEXT;
}

static long read_argument(__u32 i, struct parser **parser)
{
	struct parser *p = *parser;
	struct word *w = &p->word;
	p->argument = w->next;
	read_word(w, w->next, take_argument);

	if (p->language == BUSYBOX) {
		__u32 role = role_of(p, w->last, APPLET);
		if (role == APPLET)
			p->language = SHELL;
		return role == UNLISTED;
	}
	if (i == 0)
		return 0;
	if (p->skip) {
		p->skip--;
		return 0;
	}
	char first = w->start[0];
	if (p->operands || !(first == '-' || (first == '+' && p->language == SHELL) || (first == '@' && p->language == JAVA))) {
		p->script = p->argument;
		return 1;
	}
	__u32 role = role_of(p, w->key, END);
	if (role != UNLISTED)
		obey(p, role, w->value);
	else if (w->start[1] != '-' && p->language != NODE && p->language != JAVA)
		bpf_loop(WORD_START - 1, read_letter, &p, 0);
	return p->no_script || p->script;
}

static long try_language(__u32 i, struct parser **parser)
{
	struct parser *p = *parser;
	p->language = i;
	return role_of(p, p->word.stem, NAME) == NAME;
}

// find_script leaves the script's argument in p->word, if there is one.
static __always_inline int find_script(struct parser *p, const void *program, const char *arguments, __u32 count)
{
	__builtin_memset(p, 0, sizeof(*p));
	read_word(&p->word, program, take_name);
	bpf_loop(LANGUAGES, try_language, &p, 0);
	if (p->found != NAME)
		return 0;
	p->word.next = arguments;
	bpf_loop(count, read_argument, &p, 0);
	if (!p->script)
		return 0;
	read_word(&p->word, p->script, take_argument);
	return p->word.length > 0;
}
