//go:build linux

// Command actor does in the guest what a shell cannot, or cannot do quickly.
// Version N of a program is the program followed by N in eight digits.
//
//	actor memfd NAME PROGRAM        run a copy of PROGRAM from a memfd
//	actor rewrite PATH PROGRAM N    write N versions to PATH, and run each
//	actor many DIR PROGRAM I N      write, run and delete versions I to I+N-1
//	actor churn DIR PROGRAM         write and run versions until stdin ends; print how many
//	actor read DIR N                write, read and delete N files, for IMA to measure
//	actor truncate PATH SIZE...     truncate PATH to each size, without opening it
//	actor map PATH                  write each line of stdin over the end of PATH through one shared mapping, and echo it
//	actor jit BYTES                 make an anonymous executable mapping, as a JIT does
//	actor sparse NAME BYTES         map an empty memfd of that size executable, as .NET does; print the bytes read
//	actor repeat N COMMAND...       run COMMAND N times; print the nanoseconds, the bytes read, and the median run's nanoseconds
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 3 {
		log.Fatal("usage: actor ACT ARGUMENT...")
	}
	switch args := os.Args[2:]; os.Args[1] {
	case "memfd":
		memfd(args[0], read(args[1]))
	case "rewrite":
		program := read(args[1])
		for i := range number(args[2]) {
			runVersion(args[0], program, i)
		}
	case "many":
		program, first := read(args[1]), number(args[2])
		for i := range number(args[3]) {
			path := fmt.Sprintf("%s/%d", args[0], first+i)
			runVersion(path, program, first+i)
			check(os.Remove(path))
		}
	case "churn":
		churn(args[0], read(args[1]))
	case "read":
		for i := range number(args[1]) {
			path := fmt.Sprintf("%s/%d", args[0], i)
			check(os.WriteFile(path, []byte(path), 0o644))
			read(path)
			check(os.Remove(path))
		}
	case "truncate":
		for _, size := range args[1:] {
			check(os.Truncate(args[0], int64(number(size))))
		}
	case "map":
		writeThroughMapping(args[0])
	case "jit":
		_, err := unix.Mmap(-1, 0, number(args[0]), unix.PROT_READ|unix.PROT_EXEC, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
		check(err)
	case "sparse":
		mapSparse(args[0], number(args[1]))
	case "repeat":
		repeat(number(args[0]), args[1:])
	default:
		log.Fatalf("there is no act %q", os.Args[1])
	}
}

func memfd(name string, program []byte) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	check(err)
	_, err = unix.Write(fd, program)
	check(err)
	check(unix.Exec(fmt.Sprintf("/proc/self/fd/%d", fd), []string{name}, nil))
}

func mapSparse(name string, size int) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	check(err)
	check(unix.Ftruncate(fd, int64(size)))
	before := bytesRead()
	for range 3 {
		_, err = unix.Mmap(fd, 0, 4096, unix.PROT_READ|unix.PROT_EXEC, unix.MAP_SHARED)
		check(err)
	}
	fmt.Println(bytesRead() - before)
}

func churn(dir string, program []byte) {
	var stop atomic.Bool
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop.Store(true)
	}()
	i := 0
	for ; !stop.Load(); i++ {
		runVersion(fmt.Sprintf("%s/%d", dir, i), program, i)
		// Each quote carries the whole log, so at full speed the test would measure only that.
		time.Sleep(40 * time.Millisecond)
	}
	fmt.Println(i)
}

func writeThroughMapping(path string) {
	size := len(read(path))
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	check(err)
	mapping, err := unix.Mmap(int(file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(errors.Join(err, file.Close()))
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		copy(mapping[size-len(lines.Bytes()):], lines.Bytes())
		fmt.Println(lines.Text())
	}
}

func repeat(times int, command []string) {
	start := time.Now()
	each := make([]time.Duration, times)
	for i := range each {
		begun := time.Now()
		run(command...)
		each[i] = time.Since(begun)
	}
	elapsed := time.Since(start)
	slices.Sort(each)
	fmt.Println(elapsed.Nanoseconds(), bytesRead(), each[times/2].Nanoseconds())
}

// bytesRead includes children, and what the kernel read on their behalf.
func bytesRead() (bytes int) {
	_, err := fmt.Sscanf(string(read("/proc/self/io")), "rchar: %d", &bytes)
	check(err)
	return bytes
}

func runVersion(path string, program []byte, i int) {
	check(os.WriteFile(path, fmt.Appendf(program, "%08d", i), 0o755))
	run(path)
}

func run(command ...string) {
	pid, err := syscall.ForkExec(command[0], command, nil)
	check(err)
	var status syscall.WaitStatus
	if _, err = syscall.Wait4(pid, &status, 0, nil); err != nil || status != 0 {
		log.Fatalf("%q: status %#x, %v", command, status, err)
	}
}

func read(path string) []byte {
	data, err := os.ReadFile(path)
	check(err)
	return data
}

func number(text string) int {
	n, err := strconv.Atoi(text)
	check(err)
	return n
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
