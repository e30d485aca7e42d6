package eventlog

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func read(t testing.TB, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func recorded(t testing.TB, name string) (firmware, systemd []byte) {
	return read(t, "testdata", name, "binary_bios_measurements"), read(t, "testdata", name, "tpm2-measure.log")
}

func parse(t testing.TB, firmware, systemd []byte) *Log {
	t.Helper()
	l, err := Parse(firmware, systemd)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// DENDRO_BOOT_LOGS may name one more folder with an expected.json.
func TestFirmwareLogsReplayToTheirValues(t *testing.T) {
	for _, dir := range append(filepath.SplitList(os.Getenv("DENDRO_BOOT_LOGS")), "testdata") {
		var expected map[string]struct {
			Events int
			PCRs   map[string]map[int]string
		}
		if err := json.Unmarshal(read(t, dir, "expected.json"), &expected); err != nil || len(expected) == 0 {
			t.Fatal(dir, err)
		}
		for name, want := range expected {
			l := parse(t, read(t, dir, name), nil)
			if len(l.Firmware) != want.Events {
				t.Errorf("%s has %d events, want %d", name, len(l.Firmware), want.Events)
			}
			for bank, values := range want.PCRs {
				got := l.Replay(bankNames[bank], false)
				for pcr, value := range values {
					if hex.EncodeToString(got[pcr]) != value {
						t.Errorf("%s: %s:%d is %x, want %s", name, bank, pcr, got[pcr], value)
					}
				}
			}
		}
	}
}

func TestBothLogsGiveTheTPMsValues(t *testing.T) {
	for _, name := range []string{"uki-a", "uki-b", "uki-cmdline", "uki-separators"} {
		firmware, systemd := recorded(t, name)
		l := parse(t, firmware, systemd)
		values, boot := l.Replay(crypto.SHA256, true), l.Unchecked(crypto.SHA256)
		if len(values) < 11 {
			t.Errorf("%s: only %d PCRs", name, len(values))
		}
		for pcr, value := range values {
			if line := fmt.Sprintf("%-2d: 0x%X\n", pcr, value); !bytes.Contains(read(t, "testdata", name, "pcrs.txt"), []byte(line)) {
				t.Errorf("%s: the TPM did not have %s", name, line)
			}
			if n := l.Explained(boot, pcr, value); n != len(boot.PCRs[pcr]) {
				t.Errorf("%s: %d events explain PCR %d, want all", name, n, pcr)
			}
		}
		for pcr, value := range l.Replay(crypto.SHA256, false) {
			if n := l.Explained(boot, pcr, value); pcr < AggregatePCRs && n != boot.Pinned[pcr] {
				t.Errorf("%s: PCR %d has %d pinned events, want %d", name, pcr, boot.Pinned[pcr], n)
			}
		}
		if l.Explained(boot, 4, values[7]) != -1 {
			t.Errorf("%s: PCR 4's events explain PCR 7", name)
		}
		if firmware, systemd = l.Encode(); !reflect.DeepEqual(parse(t, firmware, systemd), l) {
			t.Errorf("%s changes when it is written and read", name)
		}
	}
}

func TestStartOfPCR0(t *testing.T) {
	digest := bytes.Repeat([]byte{7}, 32)
	for _, c := range []struct {
		logged, want byte
		typ          uint32
	}{{0, 0, 8}, {3, 3, 8}, {0, 4, typeHCRTM}, {4, 4, typeHCRTM}} {
		event := Event{Type: c.typ, Digests: map[crypto.Hash][]byte{crypto.SHA256: digest}}
		firmware, _ := (&Log{Banks: []crypto.Hash{crypto.SHA256}, Locality: c.logged, Firmware: []Event{event}}).Encode()
		want := Extend(crypto.SHA256, append(make([]byte, 31), c.want), digest)
		if got := parse(t, firmware, nil).Replay(crypto.SHA256, false)[0]; !bytes.Equal(got, want) {
			t.Errorf("%+v: PCR 0 is %x, want %x", c, got, want)
		}
	}
}

func TestSHA1Format(t *testing.T) {
	digest := bytes.Repeat([]byte{7}, 20)
	// The event's last bytes look like padding.
	l := parse(t, slices.Concat([]byte{4, 0, 0, 0, 4, 0, 0, 0}, digest, []byte{4, 0, 0, 0, 0, 0, 0, 0}), nil)
	if !slices.Equal(l.Banks, []crypto.Hash{crypto.SHA1}) || !bytes.Equal(l.Replay(crypto.SHA1, true)[4], Extend(crypto.SHA1, make([]byte, 20), digest)) {
		t.Errorf("got %+v", l)
	}
	if len(l.Replay(crypto.SHA256, true)) != 0 {
		t.Error("it replays in a bank that it lacks")
	}
}

func TestWhatIsNoEventIsSkipped(t *testing.T) {
	firmware, systemd := recorded(t, "uki-a")
	want := parse(t, firmware, systemd)
	nv := "\x1e" + `{"nv_index":30474754,"digests":[]}` + "\r\n"
	for _, b := range []byte{0, 0xff} {
		if got := parse(t, slices.Concat(firmware, bytes.Repeat([]byte{b}, 999)), append([]byte(nv), systemd...)); !reflect.DeepEqual(got, want) {
			t.Errorf("padding of %#x changes the events", b)
		}
	}
}

func TestRefusals(t *testing.T) {
	firmware, systemd := recorded(t, "uki-a")
	for want, logs := range map[string][2]string{
		"the firmware's log: event 45 at offset":    {string(firmware[:len(firmware)-3])},
		"the firmware's log: it is larger":          {strings.Repeat("x", MaxSize+1)},
		"is not a TCG event log":                    {"this is some other file"},
		"only padding":                              {"\x00\x00\x00"},
		"the limit is 65536 events":                 {strings.Repeat("\x01"+strings.Repeat("\x00", 31), MaxEvents+1)},
		"systemd's log: record 2 at offset":         {1: string(systemd[:len(systemd)-9])},
		"systemd's log: it is larger":               {1: strings.Repeat(" ", MaxSize+1)},
		"there is no PCR -1":                        {1: `{"pcr":-1}`},
		"neither pcr nor nv_index":                  {1: `{}`},
		"its SHA-256 digest is not 32 bytes in hex": {1: `{"pcr":1,"digests":[{"hashAlg":"sha256","digest":"00"}]}`},
	} {
		if _, err := Parse([]byte(logs[0]), []byte(logs[1])); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	firmware, systemd := recorded(f, "uki-a")
	f.Add(firmware, []byte{})
	f.Add([]byte{}, systemd)
	f.Fuzz(func(t *testing.T, firmware, systemd []byte) {
		l, err := Parse(firmware, systemd)
		if err != nil {
			return
		}
		firmware, systemd = l.Encode()
		again := parse(t, firmware, systemd)
		for _, bank := range l.Banks {
			values, boot := l.Replay(bank, true), l.Unchecked(bank)
			if !reflect.DeepEqual(values, again.Replay(bank, true)) {
				t.Fatal("the values change when the logs are written and read")
			}
			for pcr, events := range boot.PCRs {
				if len(events) > 0 && l.Explained(boot, pcr, values[pcr]) != len(events) {
					t.Fatalf("PCR %d's events do not give its value", pcr)
				}
			}
		}
	})
}
