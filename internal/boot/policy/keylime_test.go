package bootpolicy

import (
	"encoding/json"
	"io"
	"regexp"
	"strings"
	"testing"

	"example.com/dendro/internal/boot/eventlog"
)

type object = map[string]any

// refStateOf writes the reference state of ovmf/grub, with the keys of Keylime's create_mb_refstate.
func refStateOf(t testing.TB, edit func(state, kernel object)) []byte {
	l := logOf(t, "ovmf/grub")
	hex := func(pcr int, text string) string { return "0x" + toHex(l.Firmware[find(l, pcr, text)].Digests[bank]) }
	b := l.Unchecked(bank)
	nth := func(pcr, i int) object { return object{"sha256": "0x" + toHex(b.PCRs[pcr][i].Digests[bank])} }
	line, _ := strings.CutPrefix(string(l.Firmware[find(l, 8, "kernel_cmdline")].Data), "kernel_cmdline: ")
	kernel := object{
		"shim_authcode_sha256": hex(4, "BOOTX64"), "grub_authcode_sha256": hex(4, "grubx64"), "kernel_authcode_sha256": hex(4, ""),
		"initrd_plain_sha256": hex(9, "initrd"),
		"kernel_cmdline":      regexp.MustCompile(`[ .-]`).ReplaceAllString(strings.TrimSuffix(line, "\x00"), `\$0`),
	}
	state := object{
		"has_secureboot": true, "scrtm_and_bios": []object{{"scrtm": nth(0, 0), "platform_firmware": []object{nth(0, 1), nth(0, 2)}}},
		"mokdig": []object{nth(14, 0)}, "mokxdig": []object{nth(14, 1)}, "kernels": []object{kernel},
	}
	for _, e := range eventsOf(b, 7)[1:5] {
		keys, _ := e.variable().keys()
		var list []object
		for _, k := range keys {
			list = append(list, object{"SignatureOwner": "77fa9abd-0359-4d32-bd60-28f4e78f784b", "SignatureData": "0x" + toHex([]byte(k.data))})
		}
		state[strings.ToLower(e.variable().name)] = list
	}
	if edit != nil {
		edit(state, kernel)
	}
	data, err := json.MarshalIndent(state, "", " ")
	must(t, err)
	return data
}

func TestKeylime(t *testing.T) {
	p := parsed(t, refStateOf(t, nil))
	for _, c := range []variant{
		v("the same", ""), v("another configuration", "", otherConfig, stubbed("")),
		v("command line", "cmdline", otherLine), v("longer command line", "cmdline", func(l *eventlog.Log) {
			line := strings.TrimSuffix(string(l.Firmware[find(l, 8, "kernel_cmdline")].Data), "\x00")
			edited(line[len(line)-20:], line[len(line)-20:]+" single")(l)
		}),
		v("initrd", "initrd", otherInitrd), v("kernel", "kernel", otherKernel), v("loader", "loader", swapped(4, "grubx64", "x")),
		v("dbx", "dbx", replaced(7, "dbx", variableEvent(databaseGUID, "dbx", ""))), v("mok", "mok", swapped(14, "MokListX", "x")),
		v("firmware", "firmware", func(l *eventlog.Log) { l.Firmware[1].Digests = digests("x") }),
		v("validation off", "secure-boot", then(variableEvent(shimGUID, "MokSBState", "\x01"))),
	} {
		t.Run(c.name, func(t *testing.T) { expect(t, p, bootOf(t, "ovmf/grub", c.changes...), c.want) })
	}
	b := bootOf(t, "ovmf/grub")
	expect(t, parsed(t, refStateOf(t, func(s, _ object) { s["db"] = s["db"].([]object)[1:] })), b, "db")
	expect(t, parsed(t, refStateOf(t, func(s, _ object) { s["dbx"] = []object{} })), b, "")
	expect(t, parsed(t, refStateOf(t, func(_, k object) { k["kernel_cmdline"] = `/vmlinuz\S+ root=.*` })), b, "")
	if p.Learn(b) == nil || p.Encode(io.Discard) == nil {
		t.Error("a reference state was extended")
	}
}

func TestKeylimeWithoutSecureBoot(t *testing.T) {
	l := logOf(t, "ovmf/grub", secureBootOff, replaced(4, ""), replaced(4, ""))
	p := parsed(t, refStateOf(t, func(state, kernel object) {
		state["has_secureboot"] = false
		delete(kernel, "kernel_authcode_sha256")
		kernel["vmlinuz_plain_sha256"] = "0x" + toHex(l.Firmware[find(l, 9, "vmlinuz")].Digests[bank])
	}))
	expect(t, p, l.Unchecked(bank), "")
	if _, limits := p.Judge(l.Unchecked(bank), nil); !strings.Contains(strings.Join(limits, " "), "not code") {
		t.Errorf("limits: %q", limits)
	}
	swapped(9, "vmlinuz", "x")(l)
	expect(t, p, l.Unchecked(bank), "kernel")
}

func TestKeylimeErrors(t *testing.T) {
	for want, edit := range map[string]func(s, k object){
		"lacks the list dbx":                 func(s, _ object) { delete(s, "dbx") },
		"lacks kernel_cmdline":               func(_, k object) { delete(k, "kernel_cmdline") },
		": kernel_cmdline: ":                 func(_, k object) { k["kernel_cmdline"] = "(" },
		": initrd_plain_sha256: want a SHA":  func(_, k object) { k["initrd_plain_sha256"] = "0x12" },
		": has_secureboot cannot be a JSON ": func(s, _ object) { s["has_secureboot"] = "yes" },
	} {
		if _, err := Parse(refStateOf(t, edit)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
