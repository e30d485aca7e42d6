//go:build linux

// Command daemonhelp prints dendrod's man page or one of its completion
// scripts. It takes the same arguments as dendro does for its own.
package main

import (
	"fmt"
	"os"
	"strings"

	"example.com/dendro/agent"
	"example.com/dendro/internal/cli/manual"
	"example.com/dendro/internal/daemon/config"
)

func main() {
	text, err := generate(strings.Join(os.Args[1:], " "))
	if err == nil {
		_, err = os.Stdout.WriteString(text)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "daemonhelp:", err)
		os.Exit(2)
	}
}

func generate(what string) (string, error) {
	model, err := config.Model()
	if err != nil {
		return "", err
	}
	switch what {
	case "completion bash":
		return manual.Bash(model), nil
	case "completion zsh":
		return manual.Zsh(model), nil
	case "completion fish":
		return manual.Fish(model), nil
	case "man":
		defaults := agent.DefaultConfig()
		return manual.Man(model, manual.Page{
			Section: 8, Summary: "integrity measurement agent",
			Files: []manual.File{
				{Path: config.DefaultFile, Purpose: "The settings, each with a comment."},
				{Path: defaults.RunDir, Purpose: "The log, and the socket that serves status, quotes and, at /metrics, Prometheus metrics."},
				{Path: defaults.StateDir, Purpose: "Where the anchor file is written for IMA to measure."},
				{Path: "/usr/share/dendro/ima-policy", Purpose: "An example IMA policy. It is not in force."},
			},
			SeeAlso: "dendro(1), systemctl(1)",
		})
	}
	return "", fmt.Errorf(`got %q, want "man" or "completion bash|zsh|fish"`, what)
}
