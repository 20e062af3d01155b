package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"syscall"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

// A Program is a running bin/manager or bin/portal.
type Program struct {
	*os.Process
	exited chan struct{}
	err    error
}

// A Manager is a running bin/manager.
type Manager struct {
	*Program
	// These are where it listens.
	MetricsAddress, PublishAddress, ProbeAddress string
}

// StartManager starts bin/manager under its own ServiceAccount, allowed to send to loopback, and
// waits until it is ready. Later flags override earlier ones.
func (c *Cluster) StartManager(ctx context.Context, logs io.Writer, flags ...string) (*Manager, error) {
	return c.StartProgram(ctx, c.Path("bin/manager"), logs, append([]string{"--publish-drain=200ms"}, flags...)...)
}

// DatabaseFlags returns those for a manager with a database. The API server reads records from the first such manager that runs.
func (c *Cluster) DatabaseFlags(urlFile string) []string {
	address := "0"
	if c.History != nil {
		address = FreeAddress()
		c.History.Add(address)
	}
	return []string{"--database-url-file=" + urlFile, "--history-bind-address=" + address, "--default-history-store=Database"}
}

// StartProgram is StartManager for a manager of any release.
func (c *Cluster) StartProgram(ctx context.Context, path string, logs io.Writer, flags ...string) (*Manager, error) {
	m := &Manager{MetricsAddress: FreeAddress(), PublishAddress: FreeAddress(), ProbeAddress: FreeAddress()}
	var err error
	m.Program, err = Run(ctx, logs, m.ProbeAddress, exec.Command(path, append([]string{
		"--kubeconfig=" + c.ManagerKubeconfig,
		"--leader-election-namespace=outhook-system",
		"--allow-cidr=127.0.0.0/8",
		"--health-probe-bind-address=" + m.ProbeAddress,
		"--metrics-bind-address=" + m.MetricsAddress,
		"--publish-bind-address=" + m.PublishAddress,
	}, flags...)...))
	return m, err
}

// Run starts a command, and waits until /readyz answers at an address.
func Run(ctx context.Context, logs io.Writer, probes string, cmd *exec.Cmd) (*Program, error) {
	m := &Program{exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = logs, logs
	// In a group of its own it does not get the terminal's Ctrl-C, and can be stopped in good order.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("run `make build` first: %w", err)
	}
	m.Process = cmd.Process
	go func() {
		m.err = cmd.Wait()
		close(m.exited)
	}()

	err := wait.PollUntilContextTimeout(ctx, 50*time.Millisecond, 2*time.Minute, true, func(context.Context) (bool, error) {
		select {
		case <-m.exited:
			return false, errors.Join(errors.New(cmd.Path+" exited"), m.err)
		default:
		}
		resp, err := http.Get("http://" + probes + "/readyz")
		return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK, nil
	})
	if err != nil {
		_ = m.Stop(syscall.SIGKILL)
		return nil, err
	}
	return m, nil
}

// Exited is closed when the process has ended.
func (m *Program) Exited() <-chan struct{} { return m.exited }

// Stop sends a signal, waits for the process to end, and returns how it did.
func (m *Program) Stop(signal syscall.Signal) error {
	_ = m.Signal(signal) // It may have ended already.
	return m.Wait()
}

// Wait waits for the process to end, and returns how it did.
func (m *Program) Wait() error {
	<-m.exited
	return m.err
}
