package fleet

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/cli/command"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator"
)

// errBad ends a command that has shown a host to fail. It gives exit code 1.
var errBad = errors.New("a host has failed")

// console is a command's view of the outside. Results go to stdout, all else to stderr.
type console struct {
	ctx            context.Context // ends on an interrupt
	stdin          io.Reader
	stdout, stderr io.Writer
	style          report.Style // of stdout
}

// readFile parses a file that the user named, or stdin for "-". An error names the file.
func readFile[T any](c *console, path string, want input.Kind, parse func([]byte) (T, error)) (T, error) {
	stdin := c.stdin
	if path == "-" {
		c.stdin = nil
	}
	return command.Await(c.ctx, path, func() (none T, err error) {
		var data []byte
		switch {
		case path != "-":
			data, err = input.ReadFile(path, want)
		case stdin == nil:
			err = errors.New("only one input can come from there; give the others as files")
		default:
			data, err = input.Read(stdin, want)
		}
		if err != nil {
			return none, err
		}
		return parse(data)
	})
}

// readKey returns a host's key as PEM.
func readKey(c *console, path string) (string, error) {
	key, err := readFile(c, path, input.PublicKey|input.Certificate, validator.ParseKey)
	if err != nil {
		return "", err
	}
	text, err := api.EncodeKey(key)
	return string(text), command.Named(path, err)
}

func readCAs(c *console, paths []string) ([]*x509.Certificate, error) {
	return command.CAs(c.ctx, paths, func(file string) ([]*x509.Certificate, error) {
		return readFile(c, file, input.Certificate, validator.ParseCAs)
	}, func(err error) { say(c.stderr, "%s: left out %v", program, err) })
}

// readLine returns the one line of a file that holds a secret. No error quotes it.
func readLine(c *console, path, what string) (string, error) {
	return readFile(c, path, input.Config, func(data []byte) (string, error) {
		line, err := input.Parse(data, input.Config, func(text []byte) (string, error) { return strings.TrimSpace(string(text)), nil })
		switch {
		case err != nil:
			return "", err
		case line == "":
			return "", fmt.Errorf("the file is empty; want %s", what)
		case strings.ContainsAny(line, "\r\n"):
			return "", fmt.Errorf("the file has several lines; want %s alone", what)
		}
		return line, nil
	})
}

func readToken(c *console, path string) (string, error) {
	const longest = 1024
	token, err := readLine(c, path, "a token")
	if err == nil && (len(token) > longest || strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' })) {
		return "", command.Named(path, fmt.Errorf("this is not a token; want up to %d printable ASCII characters", longest))
	}
	return token, err
}

// ensureToken makes a token file if there is none, and says whether it did.
func ensureToken(path string) (made bool, err error) {
	if _, err := os.Lstat(path); path == "-" || !errors.Is(err, fs.ErrNotExist) {
		return false, nil // Reading it tells what else is wrong.
	}
	// A link makes the whole file appear at once, and leaves it to the first of several servers.
	draft := path + "." + rand.Text()
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return false, command.Named(path, err)
	}
	defer os.Remove(draft)
	_, err = fmt.Fprintln(file, rand.Text()+rand.Text())
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Link(draft, path)
	}
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	return err == nil, command.Named(path, err)
}
