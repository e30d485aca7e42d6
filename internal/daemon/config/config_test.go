package config

import (
	"errors"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/dendro/agent"
)

// load reads file as the default file, from a folder that holds nothing else.
func load(t *testing.T, file string, args ...string) (agent.Config, error) {
	t.Chdir(t.TempDir())
	if file != "" {
		if err := os.WriteFile("d.toml", []byte(file), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load(args, "d.toml", io.Discard)
}

func TestLoad(t *testing.T) {
	const everyKey = `
tpm = "unix:s"
tpm_ctrl = "c"
locality = 2
pcrs = [
  23, # order does not matter
  16,
]
ima_log = "a,b"
firmware_log = "f"
systemd_log = "off"
exec = "off"
exec_buffer = 4096
scripts = true
batch = 1_000
batch_delay = "2s"
seal_after = "never"
anchor = "none"
max_size = 0
run_dir = "r"
"state_dir" = 's'
`
	everyFlag := strings.Fields(`--tpm unix:s --tpm-ctrl c --locality 2 --pcrs 23,16 --ima-log a,b --exec off --exec-buffer 4096 --scripts --batch 1000
		--batch-delay 2s --seal-after never --anchor none --max-size 0 --run-dir r --state-dir s --firmware-log f --systemd-log off`)
	all := agent.Config{
		TPM: "unix:s", TPMControl: "c", Locality: 2, PCRs: []int{16, 23}, IMALog: "a,b", Exec: "off", ExecBuffer: 4096, Scripts: true,
		Batch: 1000, BatchDelay: 2 * time.Second, RunDir: "r", StateDir: "s", FirmwareLog: "f",
	}
	zeroed, narrowed := all, all
	zeroed.TPMControl, zeroed.Locality, zeroed.PCRs, zeroed.IMALog, zeroed.Batch, zeroed.BatchDelay = "", 0, nil, "", 0, 0
	narrowed.PCRs, narrowed.Batch = []int{20, 21}, 2
	for name, test := range map[string]struct {
		file string
		args []string
		want agent.Config
	}{
		"nothing":         {"", nil, agent.DefaultConfig()},
		"file":            {everyKey, nil, all},
		"from Windows":    {"\ufeff" + strings.ReplaceAll(everyKey, "\n", "\r\n"), nil, all},
		"flags":           {"", everyFlag, all},
		"zero flags win":  {everyKey, strings.Fields("--tpm-ctrl= --locality 0 --pcrs= --ima-log off --batch 0 --batch-delay 0"), zeroed},
		"repeated flags":  {everyKey, strings.Fields("--pcrs 20 --pcrs 21 --batch 1 --batch 2"), narrowed},
		"only named file": {everyKey, []string{"--config", os.DevNull}, agent.DefaultConfig()},
	} {
		t.Run(name, func(t *testing.T) {
			if got, err := load(t, test.file, test.args...); err != nil || !reflect.DeepEqual(got, test.want) {
				t.Errorf("got %+v, %v; want %+v", got, err, test.want)
			}
		})
	}
}

func TestErrors(t *testing.T) {
	for _, test := range []struct{ file, args, want string }{
		{"\n\nrundir = 'x'", "", `d.toml:3: unknown key "rundir"; the nearest is "run_dir"`},
		{"tpm_control = 'x'", "", `the nearest is "tpm_ctrl"`},
		{"PCR = [16]", "", `the nearest is "pcrs"`},
		{"seal = 'never'", "", `the nearest is "seal_after"`},
		{"batch = 1\n[agent]\ntpm = 'x'", "", `d.toml:2: unknown table "agent"`},
		{"tpm.path = 'x'", "", "d.toml:1: tpm: wrong type"},
		{"batch = 1\nbatch = 2", "", "d.toml:2: not valid TOML"},
		{"\ntpm = /dev/tpm0", "", "d.toml:2: not valid TOML"},
		{"batch = '1'", "", "without quotes"},
		{"batch = 1.5", "", "whole number"},
		{"batch = -1", "--batch 1", "d.toml:1: batch:"},
		{"batch_delay = 100", "", "such as 100ms"},
		{"ima_log = false", "", `want a path or "off"`},
		{"pcrs = ['16']", "", "such as [16, 23]"},
		{"pcrs = [10]", "", "from 16 to 23"},
		{"", "--pcrs 16,16", "each once"},
		{"", "--locality 5", "--locality: \"5\" is not allowed: want a locality from 0 to 4"},
		{"", "--batch-delay=-1s", "--batch-delay"},
		{"", "--run-dir=", "want a path"},
		{"", "--ima-log=", `want a path or "off"`},
		{"", "--exec sometimes", `"off"`},
		{"", "--anchor sea", `"none"`},
		{"", "--config d.toml", "d.toml"},
		{"", "--config=", "cannot read the config file"},
		{"", "extra", "unexpected argument"},
	} {
		t.Run(test.want, func(t *testing.T) {
			if _, err := load(t, test.file, strings.Fields(test.args)...); err == nil || !strings.Contains(err.Error(), test.want) {
				t.Errorf("file %q, flags %q: got %v", test.file, test.args, err)
			}
		})
	}
}

func TestHelpNeedsNoGoodFile(t *testing.T) {
	if _, err := load(t, "not TOML", "--help"); !errors.Is(err, ErrAnswered) {
		t.Errorf("got %v, want %v", err, ErrAnswered)
	}
}
