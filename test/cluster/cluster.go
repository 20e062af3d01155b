// Package cluster runs a local control plane with Outhook installed, for the tests and the demo.
package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	clientgoscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
)

// A Cluster is etcd and kube-apiserver. It has no nodes, so no Pod runs.
type Cluster struct {
	// Root is the checkout, and Dir a folder that is removed with the cluster.
	Root, Dir string
	// Kubeconfig, Config and Client are the administrator's.
	Kubeconfig string
	Config     *rest.Config
	Client     client.WithWatch
	// ManagerKubeconfig is the operator's own ServiceAccount, once Install has run.
	ManagerKubeconfig string
	// ProxyCertificate is a file with the certificate and key with which the API server passes requests on.
	ProxyCertificate string
	// History stands in for the history API's Service, once InstallDatabase has run.
	History *Forwarder

	env *envtest.Environment
}

// Start starts an empty cluster from the binaries in bin/k8s.
func Start(options ...Option) (_ *Cluster, err error) {
	c := &Cluster{}
	if c.Root, err = Root(); err != nil {
		return nil, err
	}
	if _, err := os.Stat(c.Path("bin/k8s/kube-apiserver")); err != nil {
		return nil, fmt.Errorf("run `make control-plane` first: %w", err)
	}
	if c.Dir, err = os.MkdirTemp("", "outhook-"); err != nil {
		return nil, err
	}
	c.env = &envtest.Environment{
		BinaryAssetsDirectory:    c.Path("bin/k8s"),
		UseExistingCluster:       new(false),
		ControlPlaneStartTimeout: 2 * time.Minute,
		// etcd takes long to close a large file.
		ControlPlaneStopTimeout: 3 * time.Minute,
	}
	// envtest would choose ports that an outgoing connection can take first.
	c.env.ControlPlane.Etcd = &envtest.Etcd{URL: &url.URL{Scheme: "http", Host: FreeAddress()}}
	c.env.ControlPlane.Etcd.Configure().Set("listen-peer-urls", "http://"+FreeAddress())
	serving := &c.env.ControlPlane.GetAPIServer().SecureServing
	serving.Address, serving.Port, _ = net.SplitHostPort(FreeAddress())
	// Without this the API server waits a minute for its clients' watches to end.
	c.env.ControlPlane.GetAPIServer().Configure().Set("shutdown-watch-termination-grace-period", "1s")
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Stop())
		}
	}()
	for _, option := range append(options, (*Cluster).aggregate) {
		if err := option(c); err != nil {
			return nil, err
		}
	}
	if c.Config, err = c.env.Start(); err != nil {
		return nil, err
	}
	c.Config.QPS = -1

	c.Kubeconfig = filepath.Join(c.Dir, "kubeconfig")
	if err := os.WriteFile(c.Kubeconfig, c.env.KubeConfig, 0o600); err != nil {
		return nil, err
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(clientgoscheme.AddToScheme(scheme), v1alpha1.AddToScheme(scheme), historyv1alpha1.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	c.Client, err = client.NewWithWatch(c.Config, client.Options{Scheme: scheme})
	return c, err
}

// StartInstalled starts a cluster and applies config/default, as a user would.
func StartInstalled(ctx context.Context, options ...Option) (*Cluster, error) {
	c, err := Start(options...)
	if err != nil {
		return nil, err
	}
	if _, err = c.Kubectl(ctx, "", "apply", "--warnings-as-errors", "-k", c.Path("config/default")); err == nil {
		_, err = c.Kubectl(ctx, "", "wait", "--for=condition=Established", "crd", "--all")
	}
	if err == nil {
		err = c.forgetDiscovery()
	}
	if err == nil {
		c.ManagerKubeconfig, err = c.KubeconfigFor(ctx, "outhook-system", "outhook-manager")
	}
	if err != nil {
		return nil, errors.Join(err, c.Stop())
	}
	return c, nil
}

// Stop stops the cluster and removes its files.
func (c *Cluster) Stop() error {
	if c.History != nil {
		c.History.Close()
	}
	return errors.Join(c.env.Stop(), os.RemoveAll(c.Dir))
}

// Path returns the absolute path of a file in the checkout.
func (c *Cluster) Path(name string) string { return filepath.Join(c.Root, name) }

// Command returns a command that has the administrator's kubeconfig, and bin/ on its PATH.
func (c *Cluster) Command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = append(os.Environ(),
		"KUBECONFIG="+c.Kubeconfig,
		"KUBECACHEDIR="+filepath.Join(c.Dir, "cache"),
		"PATH="+strings.Join([]string{c.Path("bin/k8s"), c.Path("bin"), os.Getenv("PATH")}, string(os.PathListSeparator)))
	return cmd
}

// Kubectl runs kubectl and returns its standard output. Its error holds the standard error.
func (c *Cluster) Kubectl(ctx context.Context, stdin string, args ...string) (string, error) {
	return Output(c.Command(ctx, c.Path("bin/k8s/kubectl"), args...), stdin)
}

// Helm runs bin/helm and returns its standard output. Its error holds the standard error.
func (c *Cluster) Helm(ctx context.Context, args ...string) (string, error) {
	cmd := c.Command(ctx, c.Path("bin/helm"), args...)
	cmd.Env = append(cmd.Env, "HELM_CACHE_HOME="+c.Dir, "HELM_CONFIG_HOME="+c.Dir)
	return Output(cmd, "")
}

// Output runs a command and returns its standard output. Its error holds the standard error.
func Output(cmd *exec.Cmd, stdin string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%s: %w: %s", filepath.Base(cmd.Path), err, &stderr)
	}
	return stdout.String(), nil
}

// Token returns a ServiceAccount's token. Without audiences it is for the API server.
func (c *Cluster) Token(ctx context.Context, namespace, name string, audiences ...string) (string, error) {
	account := &corev1.ServiceAccount{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name}}
	request := &authenticationv1.TokenRequest{Spec: authenticationv1.TokenRequestSpec{
		Audiences: audiences, ExpirationSeconds: new(int64(30 * 24 * 60 * 60)),
	}}
	err := c.Client.SubResource("token").Create(ctx, account, request)
	return request.Status.Token, err
}

// KubeconfigFor writes a kubeconfig that acts as a ServiceAccount, and returns its path.
func (c *Cluster) KubeconfigFor(ctx context.Context, namespace, name string) (string, error) {
	token, err := c.Token(ctx, namespace, name)
	if err != nil {
		return "", err
	}
	path := filepath.Join(c.Dir, namespace+"-"+name+".kubeconfig")
	return path, clientcmd.WriteToFile(clientcmdapi.Config{
		Clusters:       map[string]*clientcmdapi.Cluster{"local": {Server: c.Config.Host, CertificateAuthorityData: c.Config.CAData}},
		AuthInfos:      map[string]*clientcmdapi.AuthInfo{name: {Token: token}},
		Contexts:       map[string]*clientcmdapi.Context{"local": {Cluster: "local", AuthInfo: name, Namespace: namespace}},
		CurrentContext: "local",
	}, path)
}

// Root returns the checkout that the working directory is in.
func Root() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "PROJECT")); err == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			err = errors.New("this must run inside a checkout of Outhook")
		}
	}
	return "", err
}

// forgetDiscovery makes kubectl ask for the kinds again. kubectl explain would not find a short name that is newer than its cache.
func (c *Cluster) forgetDiscovery() error {
	return os.RemoveAll(filepath.Join(c.Dir, "cache", "discovery"))
}
