package bootpolicy

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/boot/image"
)

const bank = crypto.SHA256

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// logsOf returns the logs of a real boot: uki-a and its like, or ovmf/NAME.
func logsOf(t testing.TB, name string) (firmware, systemd []byte) {
	dir := filepath.Join("../eventlog/testdata", name)
	if strings.HasPrefix(name, "ovmf/") {
		dir = filepath.Join("testdata", name)
	}
	firmware, err := os.ReadFile(filepath.Join(dir, "binary_bios_measurements"))
	must(t, err)
	if systemd, err = os.ReadFile(filepath.Join(dir, "tpm2-measure.log")); !errors.Is(err, fs.ErrNotExist) {
		must(t, err)
	}
	return firmware, systemd
}

// A change makes a boot go otherwise than it did.
type change func(*eventlog.Log)

func logOf(t testing.TB, name string, changes ...change) *eventlog.Log {
	l, err := eventlog.Parse(logsOf(t, name))
	must(t, err)
	for _, c := range changes {
		c(l)
	}
	return l
}

func bootOf(t testing.TB, name string, changes ...change) *eventlog.Boot {
	return logOf(t, name, changes...).Unchecked(bank)
}

// stored returns a policy as it comes back from its file.
func stored(t testing.TB, p *Policy) *Policy {
	var b bytes.Buffer
	must(t, p.Encode(&b))
	read, err := Parse(b.Bytes())
	must(t, err)
	if read.Fingerprint() != p.Fingerprint() {
		t.Fatalf("wrote\n%s\nand read\n%s", &b, read.text())
	}
	return read
}

func learned(t testing.TB, boots ...*eventlog.Boot) *Policy {
	p := New()
	for _, b := range boots {
		must(t, p.Learn(b))
	}
	return stored(t, p)
}

// trusting trusts all who signed in b.
func trusting(t testing.TB, b *eventlog.Boot) *Policy {
	p := learned(t, b)
	for _, name := range Describe(b).Authorities {
		must(t, p.TrustAuthority(b, name))
	}
	return stored(t, p)
}

// expect wants faults in exactly these parts.
func expect(t *testing.T, p *Policy, b *eventlog.Boot, want string) {
	t.Helper()
	faults, _ := p.Judge(b, nil)
	var got []string
	for _, f := range faults {
		got = append(got, f.Part)
	}
	if strings.Join(slices.Compact(got), " ") != want {
		t.Errorf("want faults in %q, got %+v", want, faults)
	}
}

func digests(content string) image.Digests { return image.Digests{bank: sum(bank, []byte(content))} }

func measured(pcr int, content, data string) eventlog.Event {
	return eventlog.Event{PCR: pcr, Type: 0xd, Digests: digests(content), Data: []byte(data)}
}

func grubCommand(text string) eventlog.Event { return measured(8, text, "grub_cmd: "+text+"\x00") }

func variableEvent(guid, name, value string) eventlog.Event {
	data := binary.LittleEndian.AppendUint64([]byte(guid), uint64(len(name)))
	data = binary.LittleEndian.AppendUint64(data, uint64(len(value)))
	text := string(data) + string(wide(name)) + value
	return measured(7, text, text)
}

// find returns the last event of a PCR whose data has the text, in either width.
func find(l *eventlog.Log, pcr int, text string) int {
	for i, e := range slices.Backward(l.Firmware) {
		if e.PCR == pcr && (bytes.Contains(e.Data, []byte(text)) || bytes.Contains(e.Data, wide(text))) {
			return i
		}
	}
	panic("no event with " + text)
}

// swapped gives other content to an event, and to all that measured the same.
func swapped(pcr int, text, content string) change {
	return func(l *eventlog.Log) {
		old := l.Firmware[find(l, pcr, text)].Digests[bank]
		for i, e := range l.Firmware {
			if bytes.Equal(e.Digests[bank], old) {
				l.Firmware[i].Digests = digests(content)
			}
		}
	}
}

func replaced(pcr int, text string, with ...eventlog.Event) change {
	return func(l *eventlog.Log) {
		i := find(l, pcr, text)
		l.Firmware = slices.Replace(l.Firmware, i, i+1, with...)
	}
}

func before(pcr int, text string, events ...eventlog.Event) change {
	return func(l *eventlog.Log) { l.Firmware = slices.Insert(l.Firmware, find(l, pcr, text), events...) }
}

func then(events ...eventlog.Event) change {
	return func(l *eventlog.Log) { l.Firmware = append(l.Firmware, events...) }
}

func byRoot(events ...eventlog.Event) change {
	return func(l *eventlog.Log) { l.Systemd = append(l.Systemd, events...) }
}

func without(pcr int) change {
	return func(l *eventlog.Log) {
		l.Firmware = slices.DeleteFunc(l.Firmware, func(e eventlog.Event) bool { return e.PCR == pcr })
	}
}

// edited changes the text of GRUB's commands and command line.
func edited(old, with string) change {
	return func(l *eventlog.Log) {
		for i, e := range l.Firmware {
			if prefix, text, ok := strings.Cut(strings.TrimSuffix(string(e.Data), "\x00"), ": "); ok && e.PCR == 8 {
				text = strings.ReplaceAll(text, old, with)
				l.Firmware[i] = measured(8, text, prefix+": "+text+"\x00")
			}
		}
	}
}

// stubbed adds what a kernel's stub measures when a newer GRUB starts it.
func stubbed(initrdContent string) change {
	return func(l *eventlog.Log) {
		line := strings.TrimPrefix(string(l.Firmware[find(l, 8, "kernel_cmdline")].Data), "kernel_cmdline: ")
		options, ramdisk := measured(9, string(wide("BOOT_IMAGE="+line)), "01234567"+stubOptions), l.Firmware[find(l, 9, "")]
		if initrdContent != "" {
			ramdisk.Digests = digests(initrdContent)
		}
		options.Type, ramdisk.Type, ramdisk.Data = typeTag, typeTag, []byte("01234567"+stubInitrd)
		l.Firmware = append(l.Firmware, options, ramdisk)
	}
}

var (
	secureBootOff = replaced(7, "SecureBoot", variableEvent(globalGUID, "SecureBoot", "\x00"))
	otherConfig   = swapped(9, "grub/grub.cfg", "another grub.cfg")
	otherInitrd   = swapped(9, "initrd", "another initrd")
	otherLine     = edited(" ro ", " ro ima_policy= ")
)

func otherKernel(l *eventlog.Log) {
	swapped(4, "", "another kernel, signed")(l)
	swapped(9, "vmlinuz", "another kernel")(l)
}
