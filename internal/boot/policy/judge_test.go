package bootpolicy

import (
	"bytes"
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/boot/image"
)

func TestRecordedUKIs(t *testing.T) {
	p := learned(t, bootOf(t, "uki-a"))
	expect(t, p, bootOf(t, "uki-b"), "")
	expect(t, p, bootOf(t, "uki-separators"), "")
	expect(t, p, bootOf(t, "uki-cmdline"), "cmdline")
	expect(t, learned(t, bootOf(t, "uki-separators")), bootOf(t, "uki-a"), "")
	expect(t, learned(t, bootOf(t, "uki-a"), bootOf(t, "uki-cmdline")), bootOf(t, "uki-cmdline"), "")
}

func TestEachMachinePassesOnlyItsOwnPolicy(t *testing.T) {
	logs := map[string]*eventlog.Log{}
	for _, name := range []string{"uki-a", "ovmf/uki", "ovmf/grub", "ovmf/grub-upgrade"} {
		logs[name] = logOf(t, name)
	}
	extra, _ := filepath.Glob(os.Getenv("DENDRO_BOOT_LOGS")) // more firmware logs, each of another machine
	for _, path := range extra {
		data, err := os.ReadFile(path)
		must(t, err)
		logs[path], err = eventlog.Parse(data, nil)
		must(t, err)
	}
	all := New()
	for name, l := range logs {
		for _, bank := range l.Banks {
			p := learned(t, l.Unchecked(bank))
			must(t, all.Learn(l.Unchecked(bank)))
			for other, m := range logs {
				if faults, _ := p.Judge(m.Unchecked(bank), nil); (len(faults) == 0) != (other == name) {
					t.Errorf("%s under the %v policy of %s: %+v", other, bank, name, faults)
				}
			}
		}
	}
	for _, l := range logs {
		expect(t, stored(t, all), l.Unchecked(l.Banks[0]), "")
	}
}

type variant struct {
	name, want string
	changes    []change
}

func v(name, want string, changes ...change) variant { return variant{name, want, changes} }

var grubVariants = []variant{
	v("another machine", "", edited("3f6b1c52", "00c0ffee"), edited("9a27e4d0", "0badcafe"), edited("hd1", "hd0,gpt2"), otherConfig,
		swapped(9, "debian/grub.cfg", "another UUID"), then(measured(1, "boot order", ""), measured(5, "disks", ""))),
	v("after a failed boot", "", swapped(9, "grubenv", "recordfail=1"), before(8, "setparams", grubCommand("set timeout=30"))),
	v("newer revocations", "", replaced(7, "SbatLevel", variableEvent(shimGUID, "SbatLevel", "sbat,1,2030010100\n"))),
	v("a stub that measures", "", stubbed("")),
	v("older revocations", "secure-boot", replaced(7, "SbatLevel", variableEvent(shimGUID, "SbatLevel", "sbat,1,2021030218\n"))),
	v("command line", "cmdline", otherLine, otherConfig),
	v("command line with a stub", "cmdline", otherLine, stubbed("")),
	v("argument in the UUID", "cmdline", edited("61a5d0e97f38", "61a5d0e97f38 init=/bin/sh")),
	v("argument in the kernel's name", "cmdline pcr8", edited("/vmlinuz-", "/vmlinuz\xa0init=/bin/sh\xa0")),
	v("good line after a bad command", "cmdline", replaced(8, "grub_cmd: linux /", grubCommand("linux /vmlinuz init=/bin/sh"))),
	v("initrd", "initrd", otherInitrd),
	v("initrd that only the stub saw", "initrd", stubbed("another initrd")),
	v("no initrd", "initrd", replaced(9, "initrd"), replaced(8, "grub_cmd: initrd")),
	v("second initrd", "initrd", edited("initrd /initrd", "initrd /more /initrd"), before(9, "initrd", measured(9, "more", "/more"))),
	v("initrd in a wrapper", "pcr8", edited("initrd /initrd", "initrd newc:init:/initrd")),
	v("kernel", "kernel", otherKernel),
	v("kernel with other padding", "kernel", swapped(9, "vmlinuz", "padded")),
	v("loader", "loader", swapped(4, "grubx64", "another GRUB")),
	v("firmware", "firmware", before(0, "", measured(0, "blob", ""))),
	v("firmware started without its root of trust", "firmware", func(l *eventlog.Log) { l.Locality = 3 }),
	v("option ROM", "option-rom", before(2, "", measured(2, "ROM", ""))),
	v("Secure Boot off", "secure-boot", secureBootOff, otherConfig, replaced(4, ""), replaced(4, "")),
	v("validation off", "mok", then(variableEvent(shimGUID, "MokSBState", "\x01"))),
	v("dbx emptied", "dbx", replaced(7, "dbx", variableEvent(databaseGUID, "dbx", ""))),
	v("shim's lists swapped", "mok", func(l *eventlog.Log) {
		i := find(l, 14, "MokListX")
		l.Firmware[i-1], l.Firmware[i] = l.Firmware[i], l.Firmware[i-1]
	}),
	v("no shim lists", "mok", without(14)),
	v("empty PCR 2", "pcr2", without(2)),
	v("a command that writes memory", "pcr8", before(8, "setparams", grubCommand("write_byte 0x1000 1"))),
	v("a file read after the kernel", "pcr8", then(grubCommand("set lang=de"))),
	v("an event in a PCR that had none", "pcr13", byRoot(measured(13, "extension", "os-separator"))),
	v("a late event", "pcr9", byRoot(measured(9, "x", "nvpcr-init:x"))),
}

var ukiVariants = []variant{
	v("later records", "", byRoot(measured(11, "shutdown", ""), measured(9, "nvpcr-init:hardware:0x1d10200:ab", "nvpcr-init:hardware:0x1d10200:ab"))),
	v("initrd", "initrd", swapped(4, "BOOTX64", "UKI"), swapped(11, ".initrd", "section"), otherInitrd),
	v("initrd that only the kernel saw", "initrd", otherInitrd),
	v("signed command line", "cmdline", swapped(4, "BOOTX64", "UKI"), swapped(11, ".cmdline", "section"), swapped(9, stubOptions, "line"), otherInitrd),
	v("kernel", "kernel", swapped(4, "BOOTX64", "UKI"), swapped(11, ".linux", "section"), swapped(11, ".uname", "8.0")),
	v("stub", "uki", swapped(4, "BOOTX64", "UKI")),
	v("typed command line", "cmdline", then(measured(12, string(wide("rd.break\x00")), string(wide("rd.break\x00")))), swapped(9, stubOptions, "line")),
	v("credentials", "pcr12", then(measured(12, "cpio", "Credentials initrd")), otherInitrd),
	v("Secure Boot off", "secure-boot", secureBootOff),
	v("no sections", "uki kernel initrd cmdline", without(11)),
	v("a section's name alone", "pcr11", then(measured(11, ".dtb\x00", ""))),
}

func TestAChangeIsNamed(t *testing.T) {
	for name, variants := range map[string][]variant{"ovmf/grub": grubVariants, "ovmf/uki": ukiVariants} {
		p := learned(t, bootOf(t, name))
		for _, c := range variants {
			t.Run(name+"/"+c.name, func(t *testing.T) { expect(t, p, bootOf(t, name, c.changes...), c.want) })
		}
	}
}

func TestUnlistedFilesNeedSecureBootAndTheAggregate(t *testing.T) {
	p := learned(t, bootOf(t, "ovmf/grub"))
	unpinned := bootOf(t, "ovmf/grub", otherConfig)
	unpinned.Pinned[9] = -1
	expect(t, p, unpinned, "pcr9")
	if _, limits := p.Judge(bootOf(t, "ovmf/grub", otherConfig), nil); !strings.Contains(limits[0], "by the commands") {
		t.Errorf("limits: %q", limits)
	}
	p.grubFiles = filesListed
	expect(t, stored(t, p), bootOf(t, "ovmf/grub", otherConfig), "pcr9")

	for _, open := range []change{secureBootOff, then(variableEvent(shimGUID, "MokSBState", "\x01")), then(grubCommand("set theme=x"))} {
		p = learned(t, bootOf(t, "ovmf/grub", open))
		expect(t, p, bootOf(t, "ovmf/grub", open, otherConfig), "pcr9")
		must(t, p.Allow(image.File{Name: "grub.cfg", Kind: image.Other, Plain: digests("another grub.cfg")}))
		expect(t, p, bootOf(t, "ovmf/grub", open, otherConfig), "")
	}
	p = learned(t, bootOf(t, "ovmf/grub", secureBootOff))
	p.grubFiles = filesAny
	expect(t, stored(t, p), bootOf(t, "ovmf/grub", secureBootOff, otherConfig), "")
}

// Other padding hides the kernel's file among the unlisted ones, and a bad initrd with it.
func TestAGoodEndingDoesNotCoverABadInitrd(t *testing.T) {
	good := logOf(t, "ovmf/grub")
	ending := []eventlog.Event{good.Firmware[find(good, 9, "vmlinuz")], good.Firmware[find(good, 9, "initrd")]}
	padded := swapped(9, "vmlinuz", "padded")
	for _, p := range []*Policy{learned(t, good.Unchecked(bank)), trusting(t, good.Unchecked(bank))} {
		for i, changes := range [][]change{
			{padded, otherInitrd, byRoot(ending...)},
			{padded, otherInitrd, stubbed(""), then(ending...)},
			{padded, otherInitrd, then(grubCommand("load_env"), ending[0], ending[1])},
			{otherInitrd, then(ending...)},
		} {
			if faults, _ := p.Judge(bootOf(t, "ovmf/grub", changes...), nil); len(faults) == 0 {
				t.Errorf("case %d passes", i)
			}
		}
	}
}

func TestAnAnnouncedKernelPasses(t *testing.T) {
	old, upgraded := logOf(t, "ovmf/grub"), logOf(t, "ovmf/grub-upgrade")
	// The two recordings need not have the same firmware.
	b := upgraded.Unchecked(bank)
	b.PCRs[0] = old.Unchecked(bank).PCRs[0]
	of := func(pcr int, text string) image.Digests { return upgraded.Firmware[find(upgraded, pcr, text)].Digests }
	p, signed := learned(t, old.Unchecked(bank)), trusting(t, old.Unchecked(bank))
	expect(t, p, b, "kernel initrd")
	expect(t, signed, b, "initrd")
	for _, p := range []*Policy{p, signed} {
		must(t, p.Allow(image.File{Name: "/boot/initrd.img", Kind: image.Initrd, Plain: of(9, "initrd")}))
	}
	expect(t, signed, b, "")
	expect(t, p, b, "kernel")
	if faults, _ := p.Judge(b, func(d []byte) bool { return bytes.Equal(d, of(4, "")[bank]) }); len(faults) > 0 {
		t.Errorf("a shipped kernel: %+v", faults)
	}
	must(t, p.Allow(image.File{Name: "vmlinuz", Kind: image.Kernel, Plain: of(9, "vmlinuz"), Authenticode: of(4, "")}))
	expect(t, stored(t, p), b, "")
	expect(t, stored(t, p), old.Unchecked(bank), "")
}

var newUKI = []change{swapped(4, "BOOTX64", "UKI"), swapped(11, ".linux", "linux"), swapped(11, ".initrd", "section"), otherInitrd}

func TestAnAnnouncedUKIPasses(t *testing.T) {
	p := learned(t, bootOf(t, "ovmf/uki"))
	must(t, p.Allow(image.File{
		Name: "new.efi", Kind: image.UKI, Authenticode: digests("UKI"), Initrds: []image.Digests{digests("another initrd")},
		Sections: []image.Section{{Name: ".linux", Content: digests("linux")}, {Name: ".initrd", Content: digests("section")}},
	}))
	expect(t, stored(t, p), bootOf(t, "ovmf/uki", newUKI...), "")
}

func TestACommandLineFromSystemdsLoader(t *testing.T) {
	boot := func(line string) *eventlog.Boot {
		text := string(wide(line + "\x00"))
		return bootOf(t, "uki-a", without(11), then(measured(12, text, text)), swapped(9, stubOptions, text))
	}
	id := " systemd.machine_id=" + strings.Repeat("a", 32)
	p := learned(t, boot(`initrd=\6.1\initrd root=PARTUUID=0a1b2c3d-02`+id))
	other := `initrd=\6.12\initrd root=PARTUUID=ffffffff-01` + strings.ReplaceAll(id, "aa", "bb")
	expect(t, p, boot(other), "")
	expect(t, p, boot(other+" rd.break"), "cmdline")
}

func TestAuthorities(t *testing.T) {
	b := bootOf(t, "ovmf/uki")
	p := trusting(t, b)
	with := func(more ...change) *eventlog.Boot { return bootOf(t, "ovmf/uki", slices.Concat(newUKI, more)...) }
	expect(t, p, with(), "")
	expect(t, p, with(swapped(9, stubOptions, "initrd=evil")), "initrd cmdline")
	expect(t, p, with(swapped(11, ".cmdline", "line")), "cmdline")
	expect(t, p, with(secureBootOff), "secure-boot kernel initrd")
	p.secureBoot = either
	expect(t, p, with(secureBootOff, then(variableEvent(globalGUID, "SecureBoot", "\x01"))), "kernel initrd")

	cert, err := x509.ParseCertificate(signers(b)[0])
	must(t, err)
	p = learned(t, b)
	must(t, p.TrustCertificate(cert))
	expect(t, p, with(), "")

	// An authority is logged once, so the log does not say which image the other one signed.
	b = bootOf(t, "ovmf/grub")
	p = learned(t, b)
	must(t, p.TrustAuthority(b, "Debian Secure Boot CA"))
	expect(t, p, bootOf(t, "ovmf/grub", otherKernel), "kernel")
	if err := p.TrustAuthority(b, "Nobody"); err == nil || !strings.Contains(err.Error(), "Microsoft Corporation UEFI CA 2011") {
		t.Errorf("got %v", err)
	}
	if p.TrustAuthority(bootOf(t, "ovmf/grub", secureBootOff), "Debian Secure Boot CA") == nil {
		t.Error("trusted an authority without Secure Boot")
	}
}

func TestAPCRThatIsNotKnownFails(t *testing.T) {
	p := learned(t, bootOf(t, "uki-a"))
	b := bootOf(t, "uki-a")
	b.Known[13], b.Known[15] = false, false
	expect(t, p, b, "pcr13")
	if New().Learn(b) == nil {
		t.Error("learned from it")
	}
	expect(t, New(), b, "firmware")
}

func TestMorePCRsCanBeJudged(t *testing.T) {
	p := New()
	p.pcrs = append(slices.Clone(defaultPCRs), 15)
	must(t, p.Learn(bootOf(t, "uki-a")))
	expect(t, stored(t, p), bootOf(t, "uki-b"), "pcr15")
}

func TestDescribe(t *testing.T) {
	story := Describe(bootOf(t, "ovmf/grub"))
	var told []string
	for _, s := range story.Steps {
		if s.Verified {
			told = append(told, s.Part+": "+s.Text)
		}
	}
	text := strings.Join(told, "\n")
	for _, want := range []string{"secure-boot: on", "authority: Debian Secure Boot CA", "dbx: 1 entry", "cmdline: root=UUID=3f6b1c52"} {
		if !strings.Contains(text, want) {
			t.Errorf("want %q in\n%s", want, text)
		}
	}
	if !*story.SecureBoot || *Describe(bootOf(t, "uki-a")).SecureBoot || strings.Contains(text, "vmlinuz") {
		t.Errorf("%+v", story)
	}
}
