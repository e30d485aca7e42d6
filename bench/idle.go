//go:build linux

package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"time"
)

// benchIdle reports e2e's BenchmarkIdle, which boots a guest.
func benchIdle(l *lab) {
	out := l.run(0, "go", "test", "-C", must(os.Getwd()), "-tags", "e2e", "-run", "^$", "-bench", "^BenchmarkIdle$", "-benchtime", "1x", "./e2e").stdout
	figure := func(unit string) int {
		match := regexp.MustCompile(`([\d.]+) ` + unit).FindSubmatch(out)
		if match == nil {
			check(fmt.Errorf("the benchmark gave no %s: %s", unit, out))
		}
		return int(must(strconv.ParseFloat(string(match[1]), 64)))
	}
	memory := func(what, log string) {
		resident, anonymous := byteCount(figure(log+"-resident-KiB"))<<10, byteCount(figure(log+"-anonymous-KiB"))<<10
		row(fmt.Sprintf("%s %s IMA records", what, grouped(figure(log+"-records"))), fmt.Sprintf("%v resident, %v of it anonymous", resident, anonymous), "")
	}
	memory("Idle service in the guest, with", "small")
	memory("… with", "large")
	commands, reads := figure("small-tpm-commands")+figure("large-tpm-commands"), figure("small-log-reads")+figure("large-log-reads")
	small, large := time.Duration(figure("small-cpu-ns/s")), time.Duration(figure("large-cpu-ns/s"))
	row("… TPM commands", fmt.Sprint(commands), "")
	row("… CPU in its cheapest second, with the larger log", fmt.Sprintf("%s, %.2f×; %d reads of the log", short(large), ratio(large, small), reads), "The smaller: "+short(small))
}
