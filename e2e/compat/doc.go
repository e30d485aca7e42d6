// Package compat tests this tree's programs against those of the last release,
// which it builds from git's history. It needs swtpm and no guest. Run it with
// "make compat".
package compat
