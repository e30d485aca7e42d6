package sml

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"io"
	"iter"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/input"
)

// evidenceFormat is the label and version of an evidence file.
func evidenceFormat() document.Format { return document.Format{Name: "dendro-evidence", Version: 1} }

// Quote is the TPM's own TPMS_ATTEST and TPMT_SIGNATURE.
type Quote struct {
	Message   []byte `json:"message"`
	Signature []byte `json:"signature"`
}

// PCR is the value of one quoted PCR.
type PCR struct {
	Bank  string `json:"bank"`
	Index int    `json:"index"`
	Value Hex    `json:"value"`
}

// Evidence is a quote with all that a validator needs to judge it.
type Evidence struct {
	Quote Quote `json:"quote"`
	// PCRs are in the order of the quote's selection.
	PCRs []PCR `json:"pcrs"`
	// From is set if Steps, Measurements and Tree leave out all before it.
	From *Cursor `json:"from,omitempty"`
	// Steps lead to the quoted values of the registers.
	Steps []Step `json:"steps,omitempty"`
	// Measurements are those that the last checkpoint covers.
	Measurements []Measurement `json:"measurements,omitempty"`
	// Tail holds the IMA records that reached their PCR after that checkpoint.
	Tail []Measurement `json:"tail,omitempty"`
	// Tree holds the log tree's complete nodes in post-order. It lets a
	// validator say which measurements were altered.
	Tree []byte `json:"tree,omitempty"`
	// Context says who ran the files in Measurements. Nothing vouches for it.
	Context Contexts `json:"context,omitempty"`
	// Boot has the logs that explain the PCRs of the boot.
	Boot *BootLogs `json:"boot,omitempty"`
}

type evidenceFile struct {
	document.Label
	*Evidence
}

// ParseEvidence decodes an evidence file. It checks the form, not the content.
// The file may be in gzip or UTF-16, or have a shell prompt around it.
func ParseEvidence(data []byte) (*Evidence, error) {
	return input.Parse(data, input.Evidence, parseEvidence)
}

func parseEvidence(data []byte) (*Evidence, error) {
	file := evidenceFile{Evidence: &Evidence{}}
	if head, measurements, tree, ok := cutBulk(data); ok && document.Parse(head, evidenceFormat(), &file) == nil {
		file.Measurements, file.Tree = measurements, tree
		return file.Evidence, nil
	}
	file = evidenceFile{Evidence: &Evidence{}}
	if err := document.Parse(data, evidenceFormat(), &file); err != nil {
		return nil, err
	}
	return file.Evidence, nil
}

// Encode writes the evidence as a file.
func (e *Evidence) Encode(w io.Writer) error {
	return json.NewEncoder(w).Encode(evidenceFile{evidenceFormat().Label(), e})
}

// EncodeStream is like Encode for evidence that is too large to hold: its
// steps, measurements and tree come from the arguments, and must be unset in e.
//
// Deprecated: Only dendro itself needs this.
func (e *Evidence) EncodeStream(w io.Writer, steps iter.Seq2[Step, error], measurements iter.Seq2[Measurement, error], tree io.Reader) error {
	head, err := json.Marshal(evidenceFile{evidenceFormat().Label(), e})
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(w, 32<<10)
	_, _ = out.Write(head[:len(head)-1]) // A bufio.Writer keeps its first error.
	err = writeList(out, "steps", steps, func(_ []byte, s Step) ([]byte, error) { return json.Marshal(s) })
	if err != nil {
		return err
	}
	err = writeList(out, "measurements", measurements, func(dst []byte, m Measurement) ([]byte, error) {
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), m), '"'), nil
	})
	if err != nil {
		return err
	}
	_, _ = out.WriteString(",\n\"tree\":\"")
	encoder := base64.NewEncoder(base64.StdEncoding, out)
	if _, err := io.Copy(encoder, tree); err != nil {
		return err
	}
	_ = encoder.Close()
	_, _ = out.WriteString("\"}\n")
	return out.Flush()
}

func writeList[T Step | Measurement](out *bufio.Writer, key string, list iter.Seq2[T, error], encode func([]byte, T) ([]byte, error)) error {
	_, _ = out.WriteString(",\n\"" + key + "\":[")
	var buf []byte
	separator := "\n"
	for element, err := range list {
		if err == nil {
			buf, err = encode(buf[:0], element)
		}
		if err == nil {
			_, _ = out.WriteString(separator)
			_, err = out.Write(buf)
		}
		if err != nil {
			return err
		}
		separator = ",\n"
	}
	return out.WriteByte(']')
}
