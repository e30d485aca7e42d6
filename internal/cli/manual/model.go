// Package manual writes man pages and shell completions from a kong model, so
// that they know every command and flag that the program does. A command must
// have no commands of its own.
package manual

import (
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// commands returns the program's own node, and then its visible commands.
func commands(app *kong.Application) []*kong.Node {
	return append([]*kong.Node{app.Node}, app.Leaves(true)...)
}

// flags returns the visible flags that a node takes, its parents' included.
func flags(node *kong.Node) []*kong.Flag { return slices.Concat(node.AllFlags(true)...) }

// Title returns the heading of a group without its colon, or "" for no group.
func Title(group *kong.Group) string {
	if group == nil {
		return ""
	}
	return strings.TrimSuffix(group.Title, ":")
}

// FlagGroups returns a node's own visible flags as its help lists them: those of
// no group, and then each group in the order of its first flag.
func FlagGroups(node *kong.Node) [][]*kong.Flag {
	titles, groups := []string{""}, [][]*kong.Flag{nil}
	for _, flag := range node.Flags {
		i := slices.Index(titles, Title(flag.Group))
		if i < 0 {
			i, titles, groups = len(titles), append(titles, Title(flag.Group)), append(groups, nil)
		}
		if !flag.Hidden {
			groups[i] = append(groups[i], flag)
		}
	}
	return slices.DeleteFunc(groups, func(group []*kong.Flag) bool { return group == nil })
}

func spellings(flag *kong.Flag) []string {
	if flag.Short != 0 {
		return []string{"--" + flag.Name, "-" + string(flag.Short)}
	}
	return []string{"--" + flag.Name}
}

func takesValue(flag *kong.Flag) bool { return !flag.IsBool() && !flag.IsCounter() }

// offer is what a shell may put in the place of a value.
type offer struct {
	words          []string
	files, folders bool
}

var (
	literal = regexp.MustCompile(`^[a-z][a-z0-9]*$`)
	notPath = regexp.MustCompile(`^(N|N,N|HEX|BYTES|DURATION|CODE|.*[:=].*)$`)
)

// offerFor reads a value's enum, or else its placeholder, such as FILE|off. A
// placeholder that it does not know may well be a file.
func offerFor(value *kong.Value) offer {
	if value.Enum != "" {
		return offer{words: slices.DeleteFunc(value.EnumSlice(), func(word string) bool { return word == "" })}
	} else if value.Flag == nil {
		return offer{files: true}
	}
	var o offer
	for choice := range strings.SplitSeq(value.Flag.PlaceHolder, "|") {
		switch {
		case literal.MatchString(choice):
			o.words = append(o.words, choice)
		case choice == "DIR":
			o.folders = true
		case !notPath.MatchString(choice):
			o.files = true
		}
	}
	return o
}

// operands returns what may follow a command besides flags and commands.
func operands(node *kong.Node) offer {
	var all offer
	for _, arg := range node.Positional {
		o := offerFor(arg)
		all.words, all.files = append(all.words, o.words...), all.files || o.files
	}
	return all
}

// oneLine makes a help text fit a menu.
func oneLine(help string) string {
	return strings.TrimSuffix(strings.Join(strings.Fields(help), " "), ".")
}
