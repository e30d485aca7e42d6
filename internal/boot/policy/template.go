package bootpolicy

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// No placeholder matches a space or a quotation mark, so none can add an argument.
const (
	uuidForm = `[[:xdigit:]]{8}(?:-?[[:xdigit:]]{4}){3}-?[[:xdigit:]]{12}|[[:xdigit:]]{8}-[[:xdigit:]]{2}|[[:xdigit:]]{4}-[[:xdigit:]]{4}`
	diskForm = `\(?(?:hd|cd)\d+(?:,[a-z]*\d+)*\)?`
	fileForm = `[!#-&(-~]+`
)

var (
	placeholders = strings.NewReplacer(`\{uuid\}`, "(?:"+uuidForm+")", `\{disk\}`, diskForm, `\{file\}`, fileForm)

	// Anyone who can add a disk can copy a UUID, so a disk's UUID proves nothing.
	diskUUID = regexp.MustCompile(`(UUID=|\.uuid=(?:luks-)?|luks\.name=|/luks-|uuid/|cryptomount -u |systemd\.machine_id=)(?:` + uuidForm + `)\b`)
	disk     = regexp.MustCompile(`\((?:hd|cd)\d+(?:,[a-z]*\d+)*\)`)
	initrdIs = regexp.MustCompile(`(^| )initrd=` + fileForm)
)

// template is a command line or a GRUB command, with placeholders.
type template struct {
	text    string
	pattern *regexp.Regexp
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (t *template) UnmarshalText(text []byte) (err error) {
	t.text = string(text)
	t.pattern, err = regexp.Compile(`^` + placeholders.Replace(regexp.QuoteMeta(t.text)) + `$`)
	return err
}

func matches(templates []template, text string) bool {
	return slices.ContainsFunc(templates, func(t template) bool { return t.pattern.MatchString(text) })
}

// generalise replaces what differs between good machines. It fails for text that a policy cannot hold.
func generalise(text string, initrdsMeasured bool) (t template, ok bool) {
	if len(text) > mostShown || strings.ContainsFunc(text, func(c rune) bool { return c == utf8.RuneError || !unicode.IsPrint(c) }) {
		return t, false
	}
	general := disk.ReplaceAllString(diskUUID.ReplaceAllString(text, "${1}{uuid}"), "{disk}")
	if initrdsMeasured {
		general = initrdIs.ReplaceAllString(general, "${1}initrd={file}")
	}
	return t, t.UnmarshalText([]byte(general)) == nil && t.pattern.MatchString(text)
}

func withTemplate(templates []template, t template) []template {
	if slices.ContainsFunc(templates, func(have template) bool { return have.text == t.text }) {
		return templates
	}
	return append(templates, t)
}
