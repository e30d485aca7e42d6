package manual

import (
	"cmp"
	"fmt"
	"go/doc/comment"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/version"
)

// Page is what a man page says besides the program's help.
type Page struct {
	Section int
	// Summary follows the name, and is what apropos finds.
	Summary string
	Files   []File
	SeeAlso string
}

// File is an entry under FILES.
type File struct{ Path, Purpose string }

// Man returns the man page of a program. It has a date only in a reproducible
// build, which gives one in SOURCE_DATE_EPOCH.
func Man(app *kong.Application, page Page) (string, error) {
	date := os.Getenv("SOURCE_DATE_EPOCH")
	if date != "" {
		seconds, err := strconv.ParseInt(date, 10, 64)
		if err != nil {
			return "", fmt.Errorf("SOURCE_DATE_EPOCH is %.40q: want seconds since 1970", date)
		}
		date = time.Unix(seconds, 0).UTC().Format(time.DateOnly)
	}
	var r roff
	fmt.Fprintf(&r, ".TH %s %d \"%s\" \"dendro %s\"\n.nh\n.ad l\n", strings.ToUpper(app.Name), page.Section, date, escape(version.String()))
	r.text(".SH NAME", app.Name+" - "+page.Summary)
	r.text(".SH SYNOPSIS", app.Name+" "+strings.TrimSpace(app.Summary()))
	r.WriteString(".SH DESCRIPTION\n")
	r.prose(app.Help)
	r.WriteString(".SH OPTIONS\n")
	r.options(app.Node)
	heading := ""
	for _, command := range app.Leaves(true) {
		if title := cmp.Or(Title(command.ClosestGroup()), "Commands"); title != heading {
			heading = title
			fmt.Fprintf(&r, ".SH \"%s\"\n", escape(strings.ToUpper(title)))
		}
		fmt.Fprintf(&r, ".SS \"%s\"\n", escape(app.Name+" "+command.Summary()))
		r.prose(command.Help)
		r.options(command)
		r.prose(command.Detail)
	}
	r.WriteString(".SH FILES\n")
	for _, file := range page.Files {
		r.entry(file.Path, file.Purpose)
	}
	r.text(`.SH "SEE ALSO"`, page.SeeAlso)
	return r.String(), nil
}

type roff struct{ strings.Builder }

// Left alone, roff would turn these into signs that a shell does not know.
var escape = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "^", `\(ha`, "~", `\(ti`).Replace

// text writes a request, then lines that cannot be taken for one.
func (r *roff) text(request, text string) {
	r.WriteString(request + "\n")
	for line := range strings.SplitSeq(strings.TrimSuffix(text, "\n"), "\n") {
		if strings.HasPrefix(line, ".") {
			r.WriteString(`\&`)
		}
		r.WriteString(escape(line) + "\n")
	}
}

func (r *roff) entry(term, meaning string) {
	r.text(".TP\n"+`\fB`+escape(term)+`\fR`, meaning)
}

func (r *roff) options(node *kong.Node) {
	for _, arg := range node.Positional {
		r.entry(arg.Summary(), arg.Help)
	}
	for _, group := range FlagGroups(node) {
		if title := Title(group[0].Group); title != "" {
			r.text(".PP", title+":")
		}
		for _, flag := range group {
			r.entry(flag.String(), flag.Help)
		}
	}
}

// prose writes a help text, which kong reads as a Go doc comment.
func (r *roff) prose(help string) {
	for _, block := range new(comment.Parser).Parse(help).Content {
		switch b := block.(type) {
		case *comment.Code:
			r.text(".PP\n.RS 4\n.nf", b.Text)
			r.WriteString(".fi\n.RE\n")
		default:
			plain := comment.Printer{TextWidth: -1}
			r.text(".PP", string(plain.Text(&comment.Doc{Content: []comment.Block{b}})))
		}
	}
}
