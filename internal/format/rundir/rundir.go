// Package rundir names the files in the daemon's run folder.
package rundir

import (
	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/frames"
)

// The files.
const (
	Measurements = "measurements"
	Tree         = "tree"
	Forest       = "forest"
	Context      = "context"
	Checkpoint   = "checkpoint"
	Socket       = "dendro.sock"
	Lock         = "lock"
)

// Format returns the format of one of the append-only files.
func Format(file string) frames.Format { return frames.Format{Name: "dendro-" + file, Version: 1} }

// CheckpointFormat returns the format of the Checkpoint file.
func CheckpointFormat() document.Format { return document.Format(Format(Checkpoint)) }
