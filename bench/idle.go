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
func benchIdle(l *lab) []row {
	out := l.run(0, "go", "test", "-C", must(os.Getwd()), "-tags", "e2e", "-run", "^$", "-bench", "^BenchmarkIdle$", "-benchtime", "1x", "./e2e").stdout
	figure := func(unit string) int {
		match := regexp.MustCompile(`([\d.]+) ` + unit).FindSubmatch(out)
		if match == nil {
			check(fmt.Errorf("the benchmark gave no %s: %s", unit, out))
		}
		return int(must(strconv.ParseFloat(string(match[1]), 64)))
	}
	memory := func(what, log string) row {
		resident, anonymous := byteCount(figure(log+"-resident-KiB"))<<10, byteCount(figure(log+"-anonymous-KiB"))<<10
		return row{fmt.Sprintf("%s %s IMA records", what, grouped(figure(log+"-records"))),
			fmt.Sprintf("%v resident, %v of it anonymous", resident, anonymous), "", "≤ 25 MiB", resident > 25<<20}
	}
	commands, reads := figure("small-tpm-commands")+figure("large-tpm-commands"), figure("small-log-reads")+figure("large-log-reads")
	small, large := time.Duration(figure("small-cpu-ns/s")), time.Duration(figure("large-cpu-ns/s"))
	times := ratio(large, small)
	return []row{
		memory("Idle service in the guest, with", "small"),
		memory("… with", "large"),
		{"… TPM commands", fmt.Sprint(commands), "", "0", commands > 0},
		{"… CPU in its cheapest second, with the larger log", fmt.Sprintf("%s, %.2f×; %d reads of the log", short(large), times, reads),
			"The smaller: " + short(small), "No growth: no reads, ≤ 1.5×", reads > 0 || times > 1.5},
	}
}
