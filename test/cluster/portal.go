package cluster

import (
	"context"
	"crypto/rand"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

// PortalUser is the portal's ServiceAccount.
const PortalUser = "system:serviceaccount:outhook-system:outhook-portal"

// A Portal is a running bin/portal.
type Portal struct {
	*Program
	URL string
}

// InstallPortal applies config/portal unless it has, and returns the portal's kubeconfig and a file with a session key.
func (c *Cluster) InstallPortal(ctx context.Context) (kubeconfig, keyFile string, err error) {
	keyFile = filepath.Join(c.Dir, "session-key")
	if _, err := os.Stat(keyFile); err != nil {
		if _, err := c.Kubectl(ctx, "", "apply", "--warnings-as-errors", "-k", c.Path("config/portal")); err != nil {
			return "", "", err
		}
		if err := os.WriteFile(keyFile, []byte(rand.Text()+rand.Text()), 0o600); err != nil {
			return "", "", err
		}
	}
	kubeconfig, err = c.KubeconfigFor(ctx, "outhook-system", "outhook-portal")
	return kubeconfig, keyFile, err
}

// Serve lets the portal serve a namespace, and returns an API key that may do everything there.
func (c *Cluster) Serve(ctx context.Context, namespace string) (apiKey string, err error) {
	for _, args := range []string{
		"create rolebinding portal --clusterrole=outhook-portal --serviceaccount=outhook-system:outhook-portal",
		"create serviceaccount backend",
		"create rolebinding backend --clusterrole=outhook-editor --serviceaccount=" + namespace + ":backend",
	} {
		if _, err := c.Kubectl(ctx, "", append(strings.Fields(args), "--namespace="+namespace)...); err != nil {
			return "", err
		}
	}
	// The API server decides from a cache of its own.
	if err := wait.PollUntilContextTimeout(ctx, 20*time.Millisecond, time.Minute, true, func(ctx context.Context) (bool, error) {
		_, err := c.Kubectl(ctx, "", "auth", "can-i", "list", "webhooktenants", "--namespace="+namespace, "--as=system:serviceaccount:"+namespace+":backend")
		return err == nil, nil
	}); err != nil {
		return "", err
	}
	return c.Token(ctx, namespace, "backend", "outhook")
}

// StartPortal installs and starts bin/portal under its own ServiceAccount, beside a manager, and waits until it is ready.
func (c *Cluster) StartPortal(ctx context.Context, logs io.Writer, publishAddress string, flags ...string) (*Portal, error) {
	kubeconfig, keyFile, err := c.InstallPortal(ctx)
	if err != nil {
		return nil, err
	}
	address := FreeAddress()
	p := &Portal{URL: "http://" + address}
	p.Program, err = run(ctx, logs, address, exec.Command(c.Path("bin/portal"), append([]string{
		"--kubeconfig=" + kubeconfig, "--bind-address=" + address, "--public-url=" + p.URL, "--publish-url=http://" + publishAddress,
		"--session-key-file=" + keyFile, "--allow-http-endpoints", "--drain=200ms",
	}, flags...)...))
	return p, err
}
