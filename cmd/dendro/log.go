package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
)

// followInterval is how often --follow looks for a new checkpoint.
const followInterval = 100 * time.Millisecond

type logCmd struct {
	Follow bool `short:"f" help:"Keep printing new measurements until interrupted."`
	JSON   bool `help:"Print one JSON object per line."`
	runDirFlag
}

func (*logCmd) Help() string {
	return `Each line has a measurement's number, source, class or method, digest and name, up to the latest
checkpoint. Under a file that was executed, a second line says who first ran it, when and where.
Bytes of a name that are not printable appear as \xNN. Nothing here is checked against the TPM.

Examples:

	dendro log | grep /usr/bin/
	dendro log --follow
	dendro log --json | jq -r .name`
}

func (cmd *logCmd) Run(c *console) error {
	log, err := sml.OpenReader(cmd.RunDir)
	if err != nil {
		return err
	}
	defer log.Close()
	out := bufio.NewWriter(c.stdout)
	defer out.Flush()
	show := func(line logLine) error { return line.print(out, c.style) }
	if cmd.JSON {
		encoder := json.NewEncoder(out)
		encoder.SetEscapeHTML(false)
		show = func(line logLine) error { return encoder.Encode(line) }
	}
	contexts := readContexts(cmd.RunDir, 0)
	for index := uint64(0); c.ctx.Err() == nil; {
		m, err := log.Next()
		switch {
		case err == nil:
			err = show(describe(index, m, contexts[index]))
			index++
		case errors.Is(err, io.EOF) && cmd.Follow:
			err = errors.Join(out.Flush(), awaitCheckpoint(c, log))
			contexts = readContexts(cmd.RunDir, index)
		case errors.Is(err, io.EOF):
			return nil
		}
		if err != nil {
			return err
		}
	}
	if cmd.Follow {
		return nil // An interrupt is how following ends.
	}
	return c.ctx.Err()
}

// readContexts returns the records of context from a measurement on, by their index.
func readContexts(dir string, from uint64) map[uint64]sml.ContextRecord {
	records := map[uint64]sml.ContextRecord{}
	for record := range sml.ReadContexts(dir).Records() {
		if record.Index() >= from {
			records[record.Index()] = record
		}
	}
	return records
}

// awaitCheckpoint returns when there is more to read, or on an interrupt.
func awaitCheckpoint(c *console, log *sml.Reader) error {
	for size := log.Forest().Checkpoint.Size; log.Forest().Checkpoint.Size == size; {
		select {
		case <-c.ctx.Done():
			return nil
		case <-time.After(followInterval):
		}
		if err := log.Refresh(); err != nil {
			return err
		}
	}
	return nil
}

// logLine is one measurement as it is shown. A notice's name is its text.
type logLine struct {
	Index    uint64   `json:"index"`
	Kind     string   `json:"kind"`
	Class    string   `json:"class"`
	Digest   string   `json:"digest"`
	Name     sml.Text `json:"name"`
	PCR      *uint32  `json:"pcr,omitempty"`
	Template sml.Text `json:"template,omitempty"`
	Code     sml.Text `json:"code,omitempty"`
	Method   string   `json:"method,omitempty"`
	Memfd    bool     `json:"memfd,omitempty"`
	Deleted  bool     `json:"deleted,omitempty"`

	Context *sml.Context `json:"context,omitempty"`
}

// describe shows even a measurement that it cannot decode, since a newer
// daemon may have written it.
func describe(index uint64, m sml.Measurement, context sml.ContextRecord) logLine {
	line := logLine{Index: index, Kind: m.Kind().String()}
	item, err := m.Item()
	if err != nil {
		line.Class, line.Name = "unknown", sml.Text(err.Error())
		return line
	}
	line.Class, line.Digest, line.Name = item.Class.String(), item.DigestText(), sml.Text(item.Name)
	if context != nil && context.Tag() == sml.TagOf(item.Key()) {
		line.Context = context.Context()
	}
	if record, err := m.IMA(); err == nil {
		line.PCR, line.Template = &record.PCR, sml.Text(record.Template)
	} else if exec, err := m.Exec(); err == nil {
		line.Name, line.Method, line.Memfd, line.Deleted = exec.Name, exec.Method.String(), exec.Memfd, exec.Deleted
	} else if notice, err := m.Notice(); err == nil {
		line.Code, line.Name = sml.Text(notice.Code), notice.Text
	}
	return line
}

func (l logLine) print(w io.Writer, style report.Style) error {
	// Marks stand before the name, where no name can imitate them.
	class := cmp.Or(l.Method, l.Class)
	if l.Memfd {
		class += ",memfd"
	} else if l.Deleted {
		class += ",deleted"
	}
	plain := class == sml.ClassFile.String() || class == sml.ClassBuffer.String() || class == sml.MethodKernel.String()
	if class = fmt.Sprintf("%-9s", class); !plain {
		class = style.Warn(class)
	}
	_, err := fmt.Fprintf(w, "%6d  %-6s %s %s  %s\n", l.Index, l.Kind, class, style.Dim(cmp.Or(l.Digest, l.Code.String(), "-")), l.Name)
	if err == nil && l.Context != nil {
		_, err = fmt.Fprintf(w, "%8s%s\n", "", style.Dim(report.Context(l.Context)))
	}
	return err
}
