package storetest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Server is a PostgreSQL on a unix socket. It ends with this process at the latest, and its files go with it.
type Server struct {
	t         testing.TB
	bin, dir  string
	settings  []string
	owner     *syscall.Credential
	janitor   *exec.Cmd
	alive     io.Closer
	databases atomic.Int64
}

// Launch starts a server with PostgreSQL's own defaults, except for the settings, each NAME=VALUE.
func Launch(settings ...string) (s *Server, err error) {
	s = &Server{settings: settings}
	if s.bin, err = findPrograms(); err != nil {
		return nil, err
	}
	// Not TMPDIR: a socket's path must be short, and another user may have to reach it.
	if s.dir, err = os.MkdirTemp("/tmp", "dendro-postgres-"); err != nil {
		return nil, err
	}
	if err = s.dropRoot(); err == nil {
		s.janitor = s.command("/bin/sh", "-c", `read -r _; "$0" stop --mode=immediate; rm -rf "$1"`, filepath.Join(s.bin, "pg_ctl"), s.dir)
		if s.alive, err = s.janitor.StdinPipe(); err == nil {
			err = s.janitor.Start()
		}
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(s.dir))
	}
	if err = s.run("initdb", "--no-sync", "--auth=trust", "--username=dendro", "--encoding=UTF8", "--locale=C"); err == nil {
		err = s.start()
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func findPrograms() (string, error) {
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(debian) > 0 {
		return filepath.Dir(debian[len(debian)-1]), nil
	}
	path, err := exec.LookPath("initdb")
	if err != nil {
		return "", fmt.Errorf("this test needs the package postgresql: %w", err)
	}
	return filepath.Dir(path), nil
}

// dropRoot picks another user, since PostgreSQL refuses to run as root.
func (s *Server) dropRoot() error {
	if os.Geteuid() != 0 {
		return nil
	}
	u, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, _ := strconv.Atoi(u.Uid)
	gid, _ := strconv.Atoi(u.Gid)
	s.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return os.Chown(s.dir, uid, gid)
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = "/", []string{"PATH=/usr/bin:/bin", "PGDATA=" + filepath.Join(s.dir, "data")}
	// A group of its own lets the janitor outlive an interrupt.
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.owner, Setpgid: true}
	return cmd
}

func (s *Server) run(program string, args ...string) error {
	if out, err := s.command(filepath.Join(s.bin, program), args...).CombinedOutput(); err != nil {
		log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
		return fmt.Errorf("%s: %w\n%s%s", program, err, out, log)
	}
	return nil
}

func (s *Server) start() error {
	settings := append([]string{"listen_addresses=", "unix_socket_directories=" + s.dir}, s.settings...)
	return s.run("pg_ctl", "start", "--wait", "--log="+filepath.Join(s.dir, "log"), "--options=-c "+strings.Join(settings, " -c "))
}

func (s *Server) address(database string) string {
	return "postgres://dendro@/" + database + "?host=" + s.dir
}

// NewDatabase returns the address of a new database.
func (s *Server) NewDatabase() (string, error) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, s.address("postgres"))
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	name := fmt.Sprint("fleet", s.databases.Add(1))
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name)
	return s.address(name), err
}

// Close ends the server and deletes its files.
func (s *Server) Close() {
	_ = s.alive.Close()
	_ = s.janitor.Wait()
}
