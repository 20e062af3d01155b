package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"syscall"

	"github.com/outhook/outhook/test/cluster"
)

// pooler returns the path of pgbouncer. Debian keeps it where only root has it on the PATH.
func pooler() (string, error) {
	if path, err := exec.LookPath("pgbouncer"); err == nil {
		return path, nil
	}
	return exec.LookPath("/usr/sbin/pgbouncer")
}

// StartPooler runs pgbouncer in transaction mode before a database, with few connections to it. It lets in the
// database's own user and some others, and returns the URL that leads through it.
func (d *Database) StartPooler(ctx context.Context, others ...*url.Userinfo) (pooled string, stop func(), err error) {
	path, err := pooler()
	if err != nil {
		return "", nil, err
	}
	address, config, users := cluster.FreeAddress(), d.File+".ini", d.File+".users"
	_, port, _ := net.SplitHostPort(address)
	serverHost, serverPort, _ := net.SplitHostPort(d.Address())
	var logins []byte
	for _, user := range append(others, d.User) {
		password, _ := user.Password()
		logins = fmt.Appendf(logins, "%q %q\n", user.Username(), password)
	}
	owner, err := ownerOf(d.server.dir)
	if err := errors.Join(err, os.WriteFile(users, logins, 0o644), os.WriteFile(config, fmt.Appendf(nil, `
[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = scram-sha-256
auth_file = %s
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
`, serverHost, serverPort, port, users), 0o644)); err != nil {
		return "", nil, err
	}
	cmd := exec.Command(path, config)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: owner}
	if err := cmd.Start(); err != nil {
		return "", nil, err
	}
	return d.Via(address), func() { _ = cmd.Process.Kill(); _ = cmd.Wait() }, await(ctx, d.Via(address))
}
