//go:build linux

package trial

import (
	"database/sql"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const mib = 1 << 20

// cpuOf returns the user and system time of a process, or zero if it has ended.
func cpuOf(pid int) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0
	}
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	return time.Duration(must(strconv.Atoi(fields[11]))+must(strconv.Atoi(fields[12]))) * 10 * time.Millisecond
}

// peakMemory returns the most bytes that the server has had resident.
func (s *server) peakMemory() (bytes float64) {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Process.Pid)))), "VmHWM:")
	must(fmt.Sscan(rest, &bytes))
	return bytes * 1024
}

func loadAverage() string { return strings.Fields(string(must(os.ReadFile("/proc/loadavg"))))[0] }

// openFiles returns the limit for one process. Go has raised it as far as it may.
func openFiles() int {
	var limit syscall.Rlimit
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // It fails only for an unknown resource.
	return int(min(limit.Cur, 1<<30))
}

// database measures a store from outside.
type database struct {
	*rig
	db       *sql.DB
	postgres bool
}

func (r *rig) openDatabase(address string) database {
	d := database{rig: r, postgres: strings.HasPrefix(address, "postgres")}
	if d.postgres {
		d.db = must(sql.Open("pgx", address))
	} else {
		d.db = must(sql.Open("sqlite", "file:"+address+"?mode=ro&_pragma=busy_timeout(10000)"))
	}
	r.Cleanup(func() { _ = d.db.Close() })
	return d
}

// size leaves out the write-ahead log and the free pages of SQLite, which are reused.
func (d database) size() (bytes float64) {
	query := "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
	if d.postgres {
		query = "SELECT pg_database_size(current_database())"
	}
	d.check(d.db.QueryRowContext(d.Context(), query).Scan(&bytes))
	return bytes
}

// cpu returns the time of each process of PostgreSQL. SQLite has none of its own.
func (d database) cpu() map[int]time.Duration {
	times := map[int]time.Duration{}
	if d.postgres {
		var pids string
		d.check(d.db.QueryRowContext(d.Context(), "SELECT string_agg(pid::text, ' ') FROM pg_stat_activity").Scan(&pids))
		for field := range strings.FieldsSeq(pids) {
			pid := must(strconv.Atoi(field))
			times[pid] = cpuOf(pid)
		}
	}
	return times
}

// oldestVerdict asks the database itself: a list of all hosts would load the servers that are measured.
func (d database) oldestVerdict() time.Time {
	var ms int64
	d.check(d.db.QueryRowContext(d.Context(), "SELECT min(checked) FROM hosts").Scan(&ms))
	return time.UnixMilli(ms)
}
