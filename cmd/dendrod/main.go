// Command dendrod measures what runs on a Linux machine and binds the log to
// its TPM. It exits with 0 after SIGTERM or SIGINT, and with 2 on any failure.
package main

import (
	"fmt"
	"os"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintf(os.Stderr, "dendrod: %v\n", err)
		os.Exit(2)
	}
}
