package doctor

import (
	"errors"
	"fmt"
	"io/fs"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/format/input"
)

// checkBoot looks for the two event logs. Only a boot policy needs the firmware's.
func (e *exam) checkBoot() Finding {
	const unjudged = ", so no boot policy can pass"
	c := e.config
	if c.FirmwareLog == "" {
		return found(Warn, "evidence carries no firmware log"+unjudged, "name the log in `firmware_log` in "+e.file+" and run `systemctl restart dendro`")
	}
	firmware, err := input.ReadFile(c.FirmwareLog, input.FirmwareLog)
	var log *eventlog.Log
	if err == nil {
		log, err = eventlog.Parse(firmware, nil)
	}
	if err == nil && len(log.Firmware) == 0 {
		err = errors.New("the firmware's log is empty")
	}
	if errors.Is(err, fs.ErrPermission) {
		return found(Unknown, err.Error(), asRoot)
	} else if err != nil {
		return found(Warn, err.Error()+unjudged, "boot through UEFI with the TPM switched on in the firmware setup, or update the firmware")
	}
	there := fmt.Sprintf("the firmware's log has %d events", len(log.Firmware))
	if c.SystemdLog == "" {
		return good("%s; systemd's is off, which suits only a boot without a unified kernel image", there)
	}
	systemd, err := input.ReadFile(c.SystemdLog, input.SystemdLog)
	if err == nil {
		log, err = eventlog.Parse(firmware, systemd)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return good("%s; systemd keeps none, as is usual without a unified kernel image", there)
	case errors.Is(err, fs.ErrPermission):
		return found(Unknown, err.Error(), asRoot)
	case err != nil:
		return found(Warn, err.Error()+unjudged, "reboot, which starts a new log")
	}
	return good("%s, and systemd's has %d", there, len(log.Systemd))
}
