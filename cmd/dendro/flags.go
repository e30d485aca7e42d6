package main

// runDirFlag is embedded by each command that reads from the daemon.
type runDirFlag struct {
	RunDir string `default:"${run_dir}" placeholder:"DIR" help:"The daemon's run folder (default: ${default})."`
}

// jsonFlag is embedded by each command that reports.
type jsonFlag struct {
	JSON bool `help:"Print JSON."`
}
