package cluster

import (
	"context"
	"crypto/rand"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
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

// InstallPortal applies config/portal unless it has. It returns the portal's kubeconfig, and its flags for a database and for its keys.
func (c *Cluster) InstallPortal(ctx context.Context, urlFile string) (kubeconfig string, flags []string, err error) {
	sessionKey := filepath.Join(c.Dir, "session-key")
	if _, err := os.Stat(sessionKey); err != nil {
		if _, err := c.Kubectl(ctx, "", "apply", "--warnings-as-errors", "-k", c.Path("config/portal")); err != nil {
			return "", nil, err
		}
		if err := os.WriteFile(sessionKey, []byte(rand.Text()+rand.Text()), 0o600); err != nil {
			return "", nil, err
		}
	}
	if err := MakeEncryptionKey(urlFile); err != nil {
		return "", nil, err
	}
	kubeconfig, err = c.KubeconfigFor(ctx, "outhook-system", "outhook-portal")
	return kubeconfig, []string{"--session-key-file=" + sessionKey, "--database-url-file=" + urlFile, EncryptionKeyFlag(urlFile)}, err
}

// EncryptionKeyFile is where the key for a database's endpoints belongs.
func EncryptionKeyFile(urlFile string) string { return urlFile + ".key" }

// EncryptionKeyFlag names that file for a manager or a portal.
func EncryptionKeyFlag(urlFile string) string {
	return "--encryption-key-file=" + EncryptionKeyFile(urlFile)
}

// MakeEncryptionKey writes that file, unless it is there.
func MakeEncryptionKey(urlFile string) error {
	if _, err := os.Stat(EncryptionKeyFile(urlFile)); err == nil {
		return nil
	}
	return os.WriteFile(EncryptionKeyFile(urlFile), []byte(rand.Text()+rand.Text()+"\n"), 0o600)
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

// StartPortal installs and starts bin/portal under its own ServiceAccount, beside a manager with EncryptionKeyFlag, and waits until it is ready.
func (c *Cluster) StartPortal(ctx context.Context, logs io.Writer, publishAddress, urlFile string, flags ...string) (*Portal, error) {
	return c.StartPortalAt(ctx, logs, FreeAddress(), publishAddress, urlFile, flags...)
}

// StartPortalAt is StartPortal with an address of the caller's choice.
func (c *Cluster) StartPortalAt(ctx context.Context, logs io.Writer, address, publishAddress, urlFile string, flags ...string) (*Portal, error) {
	kubeconfig, storage, err := c.InstallPortal(ctx, urlFile)
	if err != nil {
		return nil, err
	}
	p := &Portal{URL: "http://" + address}
	p.Program, err = Run(ctx, logs, address, exec.Command(c.Path("bin/portal"), slices.Concat([]string{
		"--kubeconfig=" + kubeconfig, "--bind-address=" + address, "--public-url=" + p.URL, "--publish-url=http://" + publishAddress,
		"--allow-http-endpoints", "--drain=200ms",
	}, storage, flags)...))
	return p, err
}
