package main

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

func TestEveryCommandHasExamples(t *testing.T) {
	parser, err := kong.New(&commands{}, variables())
	if err != nil {
		t.Fatal(err)
	}
	for _, command := range parser.Model.Leaves(true) {
		var help strings.Builder
		code := run(t.Context(), append(strings.Fields(command.Path()), "--help"), nil, &help, io.Discard)
		if _, examples, _ := strings.Cut(help.String(), "Example"); code != exitGood || !strings.Contains(examples, "dendro "+command.Path()) {
			t.Errorf("%s: got exit code %d and the help\n%s", command.Path(), code, &help)
		}
	}
}

func TestEveryCommandAndGroupHasAHeading(t *testing.T) {
	parser, err := kong.New(&commands{}, variables(), groups())
	if err != nil {
		t.Fatal(err)
	}
	for _, command := range parser.Model.Leaves(true) {
		if group := command.ClosestGroup(); group == nil || groups()[group.Key] == "" {
			t.Errorf("%s is under no heading", command.Name)
		}
		for _, flag := range command.Flags {
			if flag.Group != nil && groups()[flag.Group.Key] == "" {
				t.Errorf("%s --%s: the group %q has no heading", command.Name, flag.Name, flag.Group.Key)
			}
		}
	}
}

func TestLostOutputIsAFailure(t *testing.T) {
	reader, writer := io.Pipe()
	reader.CloseWithError(errors.New("disk full"))
	var stderr strings.Builder
	code := run(t.Context(), []string{"replay", "../../testdata/ima/boot-a/binary_runtime_measurements"}, nil, writer, &stderr)
	if code != exitUnjudged || !strings.Contains(stderr.String(), "disk full") {
		t.Errorf("got exit code %d and %q", code, &stderr)
	}
}

func TestInterruptEndsAWaitForStdin(t *testing.T) {
	silent, writer := io.Pipe()
	defer writer.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var stderr strings.Builder
	if code := run(ctx, []string{"replay", "-"}, silent, io.Discard, &stderr); code != exitUnjudged || stderr.String() != "dendro: interrupted\n" {
		t.Errorf("got exit code %d and %q", code, &stderr)
	}
}
