package agent

import (
	"log/slog"
	"net"
	"net/http"
	"time"

	"example.com/dendro/collector/exec"
	"example.com/dendro/collector/ima"
	"example.com/dendro/sml"
)

// AnchorIMA as Config.Anchor has IMA record the seal.
const AnchorIMA = -1

// Config says what an agent measures and where it keeps it.
type Config struct {
	// TPM is a device, or unix:SOCKET for swtpm.
	TPM string
	// TPMControl is swtpm's control socket, which a Locality above 0 needs.
	TPMControl string
	Locality   int
	// EndorsementPasswordFile holds the password of the TPM's endorsement
	// hierarchy. Empty means none.
	EndorsementPasswordFile string
	// PCRs narrows the choice of registers. Empty means all that are usable.
	PCRs []int
	// IMALog is the log to follow. Empty means none.
	IMALog string
	// FirmwareLog and SystemdLog are the logs of the boot, which evidence carries. Empty
	// means none. The default paths do not count with an swtpm, which has not seen that boot.
	FirmwareLog, SystemdLog string
	// Exec is how executions are measured: "auto", "lsm", "tracepoint", or
	// "off", which empty means too.
	Exec string
	// ExecBuffer is the size in bytes of the kernel's buffer for exec events.
	ExecBuffer int
	// Scripts also measures the file that an interpreter is started on.
	Scripts bool
	// PinDir, if that folder exists on a BPF file system, keeps the eBPF programs
	// and their events from one daemon to the next.
	PinDir string
	// Batch caps the measurements per checkpoint. Zero means no cap.
	Batch int
	// BatchDelay is the least time between checkpoints that nothing forces.
	BatchDelay time.Duration
	// SealAfter is how long an epoch stays open unless its forest fills
	// first. Zero means never.
	SealAfter time.Duration
	// Anchor is where a seal goes: AnchorIMA, a PCR from 11 to 15, or 0 for nowhere.
	Anchor int
	// MaxSize bounds the bytes of the log. Zero means no bound.
	MaxSize  int
	RunDir   string
	StateDir string
	// Listener, if set, serves in place of a socket that the agent makes.
	Listener net.Listener
	// Beat, if set, is called at each turn of the measuring loop.
	Beat func()
	// Metrics, if set, makes the handler of /metrics.
	Metrics func(status func() sml.Status) http.Handler
	// Logger may be nil.
	Logger *slog.Logger

	// inject is called before each TPM command and file write, so that a test
	// can make that fail.
	inject func(point string) error
}

// DefaultConfig returns the configuration of an installed daemon.
func DefaultConfig() Config {
	return Config{
		TPM:         "/dev/tpmrm0",
		IMALog:      ima.DefaultPath,
		FirmwareLog: defaultFirmwareLog,
		SystemdLog:  defaultSystemdLog,
		Exec:        exec.Auto,
		ExecBuffer:  exec.DefaultBuffer,
		BatchDelay:  100 * time.Millisecond,
		SealAfter:   time.Minute,
		Anchor:      AnchorIMA,
		MaxSize:     1 << 30,
		RunDir:      sml.DefaultDir,
		StateDir:    "/var/lib/dendro",
	}
}
