package input

import (
	"errors"
	"fmt"
	"strings"
)

// Kind is a kind of file, or a set of them joined with |.
type Kind uint32

// The kinds that dendro reads.
const (
	IMALog Kind = 1 << iota
	Evidence
	Reference
	Policy
	Proof
	State
	Endorsement
	PublicKey
	Certificate
	PrivateKey
	Config
	KnownGood
	SMLFile
	FirmwareLog
	SystemdLog
	BootPolicy
	Catalog

	// These are only ever given by mistake.
	firmwareText
	bootFile
	kernelPolicy
	program
	debianPackage
	archive
	webPage
	otherJSON

	unknown   Kind = 0
	jsonKinds      = Evidence | Policy | Proof | State | Endorsement | SMLFile | BootPolicy
)

// facts are a kind's name, what to do with such a file, and its largest size.
type facts struct {
	kind       Kind
	name, hint string
	limit      int64
}

var kinds = [...]facts{
	{IMALog, "an IMA log", "`dendro replay` judges it", 16 << 30},
	{Evidence, "evidence", "`dendro verify` judges it", 16 << 30},
	{Reference, "a reference", "it goes with --reference, or to `dendro diff`", 16 << 30},
	{Policy, "a policy", "it goes with --policy", 1 << 30}, // Offsets into its tables have 32 bits.
	{Proof, "a proof", "`dendro prove --check` judges it", 64 << 20},
	{State, "a validator's state", "it goes with --state", 4 << 30},
	{Endorsement, "an endorsement", "it goes with --endorsement", 4 << 30},
	{PublicKey, "a public key", "an attestation key goes with --key, and a signer's with --trust, --policy-key or --cert", 16 << 20},
	{Certificate, "a certificate", "it goes with --cert, --trust, --key, or --ca or --ek-cert of `dendro enroll`", 16 << 20},
	{PrivateKey, "a private key", "only `dendro sign --key` takes one, and `openssl pkey -pubout` gives its public key", 16 << 20},
	{Config, "a configuration file", "it goes with `dendrod --config`", 1 << 20},
	{KnownGood, "a store of known-good subtrees", "it goes with --known-good", 0},
	{SMLFile, "an SML file from a run folder", "`dendro log --run-dir` reads the folder, and `dendro quote` makes evidence", 1 << 20},
	{FirmwareLog, "a firmware (TCG) event log", "`dendro boot` reads it, and IMA's log is in /sys/kernel/security/ima", 8 << 20},
	{SystemdLog, "systemd's event log", "it goes with `dendro boot --systemd-log`", 8 << 20},
	{BootPolicy, "a boot policy", "it goes with --boot-policy", 1 << 20},
	{Catalog, "a catalog", "it goes with --catalog, or to `dendro catalog show`", 0},
	{firmwareText, "a firmware event log as text", "`dendro boot` takes the binary one, /sys/kernel/security/tpm0/binary_bios_measurements", 0},
	{bootFile, "a kernel, an initrd or an EFI file", "`dendro boot -o` adds it to a boot policy, from a regular file", 0},
	{kernelPolicy, "a list of the kernel's IMA rules", "it belongs in /etc/ima/ima-policy", 0},
	{program, "an ELF program or library", "`dendro prove --file` shows whether it was measured", 0},
	{debianPackage, "a Debian package", "`dendro policy` lists its files", 0},
	{archive, "an archive, or packed with other than gzip", "unpack it first", 0},
	{webPage, "a web page", "save the file itself, not a page that shows it", 0},
}

// String names the kinds of the set.
func (k Kind) String() string {
	var names []string
	for _, f := range &kinds {
		if k&f.kind != 0 {
			names = append(names, f.name)
		}
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " or " + names[last]
	}
	return strings.Join(names, "")
}

// Limit returns the size of the largest file that any of the kinds may have.
func (k Kind) Limit() (limit int64) {
	for _, f := range &kinds {
		if k&f.kind != 0 {
			limit = max(limit, f.limit)
		}
	}
	return limit
}

func (k Kind) checkSize(size int64) error {
	if size > k.Limit() {
		return fmt.Errorf("the file is over the limit of %s for %v", inUnits(k.Limit()), k)
	}
	return nil
}

// narrowed gives a firmware's log its own small limit where larger kinds are wanted too.
func (k Kind) narrowed(head []byte) Kind {
	if k&FirmwareLog != 0 && identify(head) == FirmwareLog {
		return FirmwareLog
	}
	return k
}

func inUnits(size int64) string {
	if size%(1<<30) == 0 {
		return fmt.Sprintf("%d GiB", size>>30)
	}
	return fmt.Sprintf("%d MiB", size>>20)
}

// Mismatch says what a file is, if it is of a known kind that is not wanted.
// It takes content as [Parse] hands it on, or the start of that.
func Mismatch(data []byte, want Kind) error {
	got := identify(data[:min(len(data), headSize)])
	if got == unknown || got == otherJSON || got&want != 0 {
		return nil
	}
	return got.insteadOf(want)
}

func (k Kind) insteadOf(want Kind) error {
	text := fmt.Sprintf("this is %v, not %v; ", k, want)
	for _, f := range &kinds {
		if f.kind == k {
			text += f.hint
		}
	}
	switch measured := k&(IMALog|Evidence) != 0; {
	case measured && want == Policy:
		text += ", and `dendro policy` makes a policy from it"
	case k&(FirmwareLog|Evidence) != 0 && want == BootPolicy:
		text += ", and `dendro boot -o` makes a boot policy from it"
	case k == IMALog && want&FirmwareLog != 0:
		text += ", and `dendro boot` takes it with --ima-log"
	case measured && want == Reference:
		text += ", and `dendro reference` makes a reference from it"
	}
	return errors.New(text)
}
