package bootpolicy

import (
	"regexp"
	"slices"
	"strings"
)

// script is what GRUB's verified commands say about the files in PCR 9.
type script struct {
	ran              bool // GRUB measured something
	kernels, initrds int  // commands that load them
	initrdFiles      int
	arguments        string // of the last linux command
	pending          *event // that command, until GRUB measures the command line that it made
	// odd says that GRUB may have read another file after the kernel, or did something that is not understood.
	odd bool
}

// plain reports whether the last files that GRUB read are a kernel and its initrds.
func (s script) plain() bool { return s.kernels == 1 && s.initrds <= 1 && !s.odd }

var (
	// routine commands draw the menu, find disks and read more commands. What they load is in
	// PCR 9, and a variable acts through the commands that it is expanded in.
	routine = regexp.MustCompile(`^(?:\w+=|(?:\[|test|true|false|set|unset|export|echo|sleep|menuentry|submenu|setparams|` +
		`search|search\.(?:fs_uuid|fs_label|file)|configfile|source|normal|blscfg|load_env|save_env|insmod|` +
		`serial|terminal_input|terminal_output|loadfont|background_image|background_color|hwmatch|keystatus|play|` +
		`load_video|gfxmode|recordfail|savedefault|fwsetup --is-supported)(?: |$))`)
	// quiet commands open no file that is measured, so they may follow the kernel.
	quiet = regexp.MustCompile(`^(?:echo(?: .*)?|boot|initrdfail|save_env(?: \w+)+|(?:un)?set (?:initrdfail|prev_entry)(?:=.*)?|` +
		`\[ (?:-[nz] )?(?:\w[\w-]*)? \])$`)
	// grubPath has nothing that the kernel could take for the end of BOOT_IMAGE=.
	grubPath = regexp.MustCompile(`^[(/][!#-&(-\[\]-~]*$`)
	unquote  = strings.NewReplacer(`"`, "", `\`, "")
)

// commandsAndOptions judges PCRs 8 and 12, where loaders measure text.
func (j *judge) commandsAndOptions() {
	for _, e := range slices.Concat(j.early[8], j.early[12]) {
		if j.listed(e, cmdline, rest(e.pcr)) {
			j.script.odd = j.script.odd || e.pcr == 8
		} else if text, ok := e.grubText(); ok && e.pcr == 8 {
			j.script.ran = true
			j.command(e, text)
		} else if text, ok := e.wideText(); ok && j.keylime == nil {
			j.options = append(j.options, text)
			j.commandLine(e, text, text)
		} else if !e.isRecord() {
			j.script.odd = j.script.odd || e.pcr == 8
			f := finding{part: rest(e.pcr), note: e.label()}
			if strings.Contains(f.note, "kernel_cmdline") {
				f.part = cmdline
			}
			j.reject(e, f)
		}
	}
	j.settle()
}

func (j *judge) command(e event, text string) {
	s := &j.script
	name, arguments, _ := strings.Cut(text, " ")
	files := strings.Fields(arguments)
	switch {
	case name == "linux" || name == "linuxefi":
		j.settle()
		s.kernels++
		s.arguments, s.pending = arguments, &e
	case grubPath.MatchString(name):
		// GRUB adds quotation marks. Any other difference means that this is not the command's line.
		if s.pending != nil && slices.Equal(strings.Fields(unquote.Replace(text)), strings.Fields(unquote.Replace(s.arguments))) {
			s.pending = nil
		}
		j.grubLine(e, text)
	case (name == "initrd" || name == "initrdefi") && s.kernels > 0 &&
		!slices.ContainsFunc(files, func(file string) bool { return !grubPath.MatchString(file) }):
		s.initrds++
		s.initrdFiles = len(files)
	case quiet.MatchString(text):
	case s.kernels == 0 && (routine.MatchString(text) || j.keylime != nil):
	default:
		s.odd = s.odd || s.kernels > 0
		if matches(j.commands, text) {
			return
		}
		j.reject(e, finding{
			part: rest(8), why: "is a GRUB command that is not in the policy", note: text, verified: true,
			learn: func(p *Policy) {
				if t, ok := generalise(text, false); ok {
					p.commands = withTemplate(p.commands, t)
				} else {
					p.add(rest(8), e.digest, clip(text))
				}
			},
		})
	}
}

// settle judges a linux command by its own arguments, if no command line followed it.
func (j *judge) settle() {
	if e := j.script.pending; e != nil {
		j.script.pending = nil
		j.grubLine(*e, j.script.arguments)
	}
}

// grubLine judges a command line that starts with the kernel's file. The kernel is judged by its digest instead.
func (j *judge) grubLine(e event, text string) {
	if len(j.options) < mostFaults {
		j.options = append(j.options, "BOOT_IMAGE="+text, text)
	}
	file, arguments, _ := strings.Cut(text, " ")
	if !grubPath.MatchString(file) {
		j.reject(e, finding{part: cmdline, note: text, verified: true})
		return
	}
	j.commandLine(e, text, arguments)
}

func (j *judge) commandLine(e event, whole, arguments string) {
	if matches(j.cmdlines, arguments) || j.keylime.allowsLine(whole) {
		j.see(e, cmdline)
		return
	}
	j.reject(e, finding{part: cmdline, note: arguments, verified: true, learn: func(p *Policy) {
		files := j.early[9]
		if t, ok := generalise(arguments, len(files) > 0 && files[len(files)-1].label() == stubInitrd); ok {
			p.cmdlines = withTemplate(p.cmdlines, t)
		} else {
			p.add(cmdline, e.digest, clip(arguments))
		}
	}})
}
