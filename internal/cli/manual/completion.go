package manual

import (
	"fmt"
	"strings"

	"github.com/alecthomas/kong"
)

// Completions has the function that writes each shell's script, by the shell's name.
var Completions = map[string]func(*kong.Application) string{"bash": Bash, "zsh": Zsh, "fish": Fish}

// Bash returns a completion script for bash. It needs no other script.
func Bash(app *kong.Application) string {
	var b strings.Builder
	fmt.Fprintf(&b, `# bash completion for %[1]s
_%[1]s() {
	local cur=${COMP_WORDS[COMP_CWORD]} prev=${COMP_WORDS[COMP_CWORD-1]}
	local at=%[1]s word words= flags= paths=
	# bash splits --flag=value into three words.
	if [[ $cur == = ]]; then
		cur=
	elif [[ $prev == = ]]; then
		prev=${COMP_WORDS[COMP_CWORD-2]}
	fi
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		case "$at $word" in
`, app.Name)
	all := commands(app)
	for _, node := range all[1:] {
		fmt.Fprintf(&b, "\t\t%s) at+=\" $word\" ;;\n", quote(node.FullPath()))
	}
	b.WriteString("\t\tesac\n\tdone\n\tcase $at:$prev in\n")
	for _, node := range all {
		var names []string
		for _, flag := range flags(node) {
			for _, name := range spellings(flag) {
				names = append(names, name)
				if takesValue(flag) {
					fmt.Fprintf(&b, "\t%s) %s ;;\n", quote(node.FullPath()+":"+name), offerFor(flag.Value).bash())
				}
			}
		}
		next := operands(node)
		for _, child := range node.Leaves(true) {
			next.words = append(next.words, child.Name)
		}
		fmt.Fprintf(&b, "\t%s*) %s flags=%s ;;\n", quote(node.FullPath()+":"), next.bash(), quote(strings.Join(names, " ")))
	}
	fmt.Fprintf(&b, `	esac
	if [[ $flags && ( $cur == -* || -z $words$paths ) ]]; then
		words=$flags paths=
	fi
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$cur")
	if [[ $paths ]]; then
		compopt -o filenames 2>/dev/null
		mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen "$paths" -- "$cur")
	fi
}
complete -F _%[1]s %[1]s
`, app.Name)
	return b.String()
}

func (o offer) bash() string {
	words := "words=" + quote(strings.Join(o.words, " "))
	if o.files {
		return words + " paths=-f"
	} else if o.folders {
		return words + " paths=-d"
	}
	return words
}

// Zsh returns a completion script for zsh, to be autoloaded or sourced.
func Zsh(app *kong.Application) string {
	var b strings.Builder
	function := func(node *kong.Node) string { return "_" + strings.ReplaceAll(node.FullPath(), " ", "_") }
	inBrackets := strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`).Replace
	fmt.Fprintf(&b, "#compdef %s\n", app.Name)
	for _, node := range commands(app) {
		fmt.Fprintf(&b, "\n%s() {\n\tlocal curcontext=$curcontext state state_descr line\n\tlocal -A opt_args\n\t_arguments -C", function(node))
		spec := func(text string) { b.WriteString(" \\\n\t\t" + quote(text)) }
		for _, flag := range flags(node) {
			for i, name := range spellings(flag) {
				value := ""
				if flag.IsCumulative() {
					name = "*" + name
				}
				if takesValue(flag) {
					name += []string{"=", "+"}[i]
					value = ":" + flag.Name + ":" + offerFor(flag.Value).zsh()
				}
				spec(name + "[" + inBrackets(oneLine(flag.Help)) + "]" + value)
			}
		}
		for _, arg := range node.Positional {
			if arg.IsCumulative() {
				spec("*:" + arg.Name + ":" + offerFor(arg).zsh())
			} else {
				spec(":" + arg.Name + ":" + offerFor(arg).zsh())
			}
		}
		if below := node.Leaves(true); len(below) > 0 {
			spec(":command:->command")
			spec("*::argument:->argument")
			b.WriteString(" && return\n\tlocal -a known=(\n")
			for _, child := range below {
				fmt.Fprintf(&b, "\t\t%s\n", quote(child.Name+":"+oneLine(child.Help)))
			}
			fmt.Fprintf(&b, "\t)\n\tcase $state in\n\tcommand) _describe command known ;;\n"+
				"\targument) (( $+functions[%[1]s_$line[1]] )) && %[1]s_$line[1] ;;\n\tesac", function(node))
		}
		b.WriteString("\n}\n")
	}
	fmt.Fprintf(&b, "\nif [[ $funcstack[1] == _%[1]s ]]; then\n\t_%[1]s \"$@\"\nelse\n\tcompdef _%[1]s %[1]s\nfi\n", app.Name)
	return b.String()
}

func (o offer) zsh() string {
	words := strings.Join(o.words, " ")
	switch {
	case o.files && words != "":
		return "{compadd " + words + "; _files}"
	case o.files:
		return "_files"
	case o.folders:
		return "_path_files -/"
	case words != "":
		return "(" + words + ")"
	}
	return " "
}

// Fish returns a completion script for fish.
func Fish(app *kong.Application) string {
	var b strings.Builder
	all := commands(app)
	var paths []string
	for _, node := range all {
		paths = append(paths, quote(node.FullPath()))
	}
	fmt.Fprintf(&b, `# fish completion for %[1]s
function __%[1]s_at
	set -l at %[1]s
	for word in (commandline -opc)[2..-1]
		contains -- "$at $word" %[2]s; and set at "$at $word"
	end
	test "$at" = "$argv"
end
complete -c %[1]s -f
`, app.Name, strings.Join(paths, " "))
	describe := func(help string) string { return " -d " + quote(strings.ReplaceAll(oneLine(help), `\`, `\\`)) }
	for _, node := range all {
		add := func(options string) {
			fmt.Fprintf(&b, "complete -c %[1]s -n '__%[1]s_at %s'%s\n", app.Name, node.FullPath(), options)
		}
		for _, child := range node.Leaves(true) {
			add(" -a " + child.Name + describe(child.Help))
		}
		if len(node.Positional) > 0 {
			add(operands(node).fish())
		}
		for _, flag := range flags(node) {
			options := " -l " + flag.Name
			if flag.Short != 0 {
				options += " -s " + string(flag.Short)
			}
			if takesValue(flag) {
				options += " -r" + offerFor(flag.Value).fish()
			}
			add(options + describe(flag.Help))
		}
	}
	return b.String()
}

func (o offer) fish() string {
	options := " -f"
	if o.files {
		options = " -F"
	}
	if o.folders {
		return options + " -a '(__fish_complete_directories)'"
	} else if len(o.words) > 0 {
		return options + " -a " + quote(strings.Join(o.words, " "))
	}
	return options
}

// quote makes one word of text, for any of the three shells.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
