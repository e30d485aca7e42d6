package history

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/sml"
)

// Blobs is the store's Blob.
type Blobs func(ctx context.Context, hash string) ([]byte, error)

// file is one member of an export. write may be called twice.
type file struct {
	name  string
	write func(io.Writer) error
}

func fileOf(name string, data []byte) file {
	return file{name, func(w io.Writer) error { _, err := w.Write(data); return err }}
}

// Export writes a tar archive in gzip, whose verify.sh has dendro verify reach the
// recorded verdict. It writes nothing unless it has found all that it needs.
func Export(ctx context.Context, w io.Writer, e store.Evidence, blobs Blobs) error {
	h, err := evidenceOf(e)
	if err != nil {
		return err
	}
	flags, err := rules.ParseDescription(e.Rules)
	if err != nil {
		return err
	}
	recorded, err := json.MarshalIndent(recordOf(e), "", "  ")
	if err != nil {
		return err
	}
	files := []file{{"evidence.json", func(w io.Writer) error { return encode(w, &h.Evidence) }}, fileOf("key.pem", e.Key), fileOf("recorded.json", append(recorded, '\n'))}
	args := []string{"--key=key.pem", fmt.Sprintf("--nonce=%x", e.Nonce)}
	for i, flag := range flags {
		if flag.Blob != "" {
			data, err := blobs(ctx, flag.Blob)
			if err == nil && fmt.Sprintf("%x", sha256.Sum256(data)) != flag.Blob {
				err = errors.New("it is damaged")
			}
			if err != nil {
				return fmt.Errorf("the stored file of --%s: %w", flag.Name, err)
			}
			flag.Value = fmt.Sprintf("rules/%d-%s", i+1, flag.Name)
			files = append(files, fileOf(flag.Value, data))
		}
		if flag.Value != "" {
			flag.Name += "=" + flag.Value
		}
		args = append(args, "--"+flag.Name)
	}
	for _, digest := range h.Approved {
		args = append(args, "--approve="+digest)
	}
	if len(e.StateBefore) > 0 {
		files = append(files, fileOf("state-before.json", e.StateBefore))
	}
	files = append(files, fileOf(scriptName, script(args, len(e.StateBefore) > 0)))
	return writeArchive(w, files, e.Change.At)
}

// evidenceOf joins the pieces, except that tamper is shown in the very evidence that
// had it. What a host left out of that may be what it was caught at.
func evidenceOf(e store.Evidence) (last *head, err error) {
	if len(e.StateBefore) > 0 && len(e.Pieces) > 0 {
		err = unpackAll(e.Pieces[len(e.Pieces)-1:], func(h *head) error { last = h; return nil })
		if err != nil || last.Tampered {
			return last, err
		}
	}
	return join(e.Pieces)
}

// encode does without a copy of the log in JSON.
func encode(w io.Writer, e *sml.Evidence) error {
	rest := *e
	rest.Steps, rest.Measurements, rest.Tree = nil, nil, nil
	return rest.EncodeStream(w, each(e.Steps), each(e.Measurements), bytes.NewReader(e.Tree))
}

func each[T any](list []T) func(func(T, error) bool) {
	return func(yield func(T, error) bool) {
		slices.Values(list)(func(element T) bool { return yield(element, nil) })
	}
}

// record is what the fleet made of the evidence.
type record struct {
	Host  string      `json:"host"`
	Group string      `json:"group"`
	At    time.Time   `json:"at"`
	State store.State `json:"state"`
	store.Findings
}

func recordOf(e store.Evidence) record {
	return record{e.Change.Host, cmp.Or(e.Group, rules.Default), e.Change.At.UTC(), e.Change.State, e.Change.Findings}
}

const scriptName = "verify.sh"

func script(args []string, withState bool) []byte {
	var b bytes.Buffer
	b.WriteString("#!/bin/sh\n# Judges the evidence as dendro-fleet did. recorded.json has the verdict of that time.\n# Arguments, such as --json, go to dendro verify.\n")
	if slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "--catalog=") }) {
		b.WriteString("# The catalog is not in this folder, and what it has learnt since can change the verdict.\n# To use a copy of it, add --catalog with its absolute path.\n")
	}
	b.WriteString("set -e\ncd \"$(dirname \"$0\")\"\n")
	if withState {
		b.WriteString("state=$(mktemp) # dendro verify writes to it.\ntrap 'rm -f \"$state\"' EXIT\ncat state-before.json >\"$state\"\n")
	}
	b.WriteString("dendro verify evidence.json")
	for _, arg := range args {
		b.WriteString(" \\\n\t" + quote(arg))
	}
	if withState {
		b.WriteString(" \\\n\t--state=\"$state\"")
	}
	b.WriteString(" \\\n\t\"$@\"\n")
	return b.Bytes()
}

// quote makes any text one word of a shell.
func quote(word string) string {
	if strings.Trim(word, "abcdefghijklmnopqrstuvwxyz0123456789-=:./") == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// counter counts what is written to it.
type counter int64

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}

func writeArchive(w io.Writer, files []file, at time.Time) error {
	sizes := make([]counter, len(files))
	for i, f := range files {
		if err := f.write(&sizes[i]); err != nil {
			return err
		}
	}
	packed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // That is a level.
	archive := tar.NewWriter(packed)
	for i, f := range files {
		header := &tar.Header{Name: f.name, Size: int64(sizes[i]), Mode: 0o644, ModTime: at}
		if f.name == scriptName {
			header.Mode = 0o755
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		} else if err := f.write(archive); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), packed.Close())
}
