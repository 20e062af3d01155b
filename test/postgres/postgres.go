// Package postgres runs a real PostgreSQL in a temporary folder, for the tests and the demo.
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/outhook/outhook/test/cluster"
)

// URLVariable names a server to use in place of one of the tests' own. Its user must be allowed to create databases.
const URLVariable = "OUTHOOK_TEST_DATABASE_URL"

// A Server is a PostgreSQL server.
type Server struct {
	url *url.URL
	dir string
	// command is nil for one that somebody else runs.
	command func() *exec.Cmd
	running *exec.Cmd
}

// Fast are settings for tests that do not crash the server.
var Fast = []string{"fsync=off", "full_page_writes=off"}

// Start returns the server that URLVariable names, or else starts one.
func Start(ctx context.Context, settings ...string) (s *Server, err error) {
	external := os.Getenv(URLVariable)
	if external == "" {
		return StartOwn(ctx, settings...)
	}
	s = &Server{}
	if s.url, err = url.Parse(external); err != nil {
		return nil, errors.New(URLVariable + " is not a URL")
	}
	s.dir, err = os.MkdirTemp("", "outhook-postgres-")
	return s, err
}

// StartOwn starts a server with settings such as fsync=off. It asks for a password.
func StartOwn(ctx context.Context, settings ...string) (*Server, error) {
	return start(ctx, rand.Text(), settings, "initdb", "--username=outhook", "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-locale")
}

// StartStandby starts a copy of the server that follows it.
func (s *Server) StartStandby(ctx context.Context, settings ...string) (*Server, error) {
	password, _ := s.url.User.Password()
	return start(ctx, password, settings, "pg_basebackup", "--dbname="+s.url.String(), "--write-recovery-conf", "--checkpoint=fast")
}

// start has a program make a server's files, and runs the server.
func start(ctx context.Context, password string, settings []string, program string, programArgs ...string) (s *Server, err error) {
	bin, err := binaries()
	if err != nil {
		return nil, err
	}
	s = &Server{url: &url.URL{Scheme: "postgresql", User: url.UserPassword("outhook", password), Host: cluster.FreeAddress(), Path: "/postgres", RawQuery: "sslmode=disable"}}
	if s.dir, err = os.MkdirTemp("", "outhook-postgres-"); err != nil {
		return nil, err
	}
	owner, err := ownerOf(s.dir)
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, name), args...)
		cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: owner, Setpgid: true}
		return cmd
	}
	if err = errors.Join(err, os.WriteFile(filepath.Join(s.dir, "password"), []byte(password), 0o644)); err == nil {
		_, err = cluster.Output(command(program, append(programArgs, "--pgdata=data", "--no-sync")...), "")
	}
	args := []string{"-D", "data", "-p", s.url.Port(), "-h", "127.0.0.1", "-k", "", "-c", "logging_collector=on"}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	s.command = func() *exec.Cmd { return command("postgres", args...) }
	if err == nil {
		err = s.Restart(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

// binaries returns the folder with initdb and postgres. Debian keeps them off the PATH.
func binaries() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		// The others may have no link.
		path, err = filepath.EvalSymlinks(path)
		return filepath.Dir(path), err
	}
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(slices.Max(found)), nil
	}
	return "", errors.New("PostgreSQL is not installed: run `make programs`, or set " + URLVariable)
}

// ownerOf hands a folder to the user nobody if this is root, as whom PostgreSQL refuses to run. Otherwise it returns nil.
func ownerOf(dir string) (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, os.Chown(dir, uid, gid)
}

// Restart starts a server that is not running, and waits until it takes queries.
func (s *Server) Restart(ctx context.Context) error {
	s.running = s.command()
	if err := s.running.Start(); err != nil {
		s.running = nil
		return err
	}
	return await(ctx, s.url.String())
}

func await(ctx context.Context, url string) (last error) {
	err := wait.PollUntilContextTimeout(ctx, 50*time.Millisecond, 3*time.Minute, true, func(ctx context.Context) (bool, error) {
		last = execute(ctx, url, "SELECT")
		return last == nil, nil
	})
	return errors.Join(err, last)
}

// Kill ends the server and all its processes with kill -9.
func (s *Server) Kill() {
	pid := s.running.Process.Pid
	// Each connection's process has a group of its own. The server is stopped first, so that it starts no more.
	_ = syscall.Kill(pid, syscall.SIGSTOP)
	children, _ := exec.Command("pgrep", "-P", strconv.Itoa(pid)).Output()
	for child := range strings.FieldsSeq(string(children)) {
		if id, err := strconv.Atoi(child); err == nil {
			_ = syscall.Kill(id, syscall.SIGKILL)
		}
	}
	_ = s.running.Process.Kill()
	_ = s.running.Wait()
	s.running = nil
}

// Stop stops a server of the tests' own, and removes its files.
func (s *Server) Stop() error {
	if s.running != nil {
		_ = s.running.Process.Signal(syscall.SIGQUIT)
		_ = s.running.Wait()
	}
	return os.RemoveAll(s.dir)
}
