package cluster

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/util/keyutil"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
)

// HistoryService names the APIService of the history API.
const HistoryService = "v1alpha1.history.outhook.dev"

// aggregate gives the API server the client certificate with which it passes requests on, as any real cluster has.
func (c *Cluster) aggregate() error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "front-proxy-client"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	keyText, err := keyutil.MarshalPrivateKeyToPEM(key)
	c.ProxyCertificate = filepath.Join(c.Dir, "front-proxy.pem")
	c.env.ControlPlane.GetAPIServer().Configure().
		Set("requestheader-client-ca-file", c.ProxyCertificate).Set("requestheader-allowed-names", template.Subject.CommonName).
		Set("proxy-client-cert-file", c.ProxyCertificate).Set("proxy-client-key-file", c.ProxyCertificate).
		Set("requestheader-username-headers", "X-Remote-User").Set("requestheader-group-headers", "X-Remote-Group").
		Set("requestheader-extra-headers-prefix", "X-Remote-Extra-")
	return errors.Join(certificateErr, err, os.WriteFile(c.ProxyCertificate, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), keyText...), 0o600))
}

// InstallDatabase applies config/database. There are no Pods, so its Service is then made to lead to History.
func (c *Cluster) InstallDatabase(ctx context.Context) (err error) {
	if c.History, err = NewForwarder(); err != nil {
		return err
	}
	_, port, _ := net.SplitHostPort(c.History.Address())
	for _, args := range [][]string{
		{"apply", "--warnings-as-errors", "-k", c.Path("config/database")},
		{"delete", "service", "outhook-history", "-n=outhook-system"},
		{"create", "service", "externalname", "outhook-history", "-n=outhook-system", "--external-name=localhost"},
		{"patch", "apiservice", HistoryService, "--type=merge", `--patch={"spec":{"service":{"port":` + port + `}}}`},
	} {
		if _, err := c.Kubectl(ctx, "", args...); err != nil {
			return err
		}
	}
	return nil
}

// AwaitHistory waits until the API server passes requests on to an operator, and has its resources in discovery.
func (c *Cluster) AwaitHistory(ctx context.Context) error {
	api, last := discovery.NewDiscoveryClientForConfigOrDie(c.Config), error(nil)
	service := &unstructured.Unstructured{}
	service.SetAPIVersion("apiregistration.k8s.io/v1")
	service.SetKind("APIService")
	service.SetName(HistoryService)
	err := wait.PollUntilContextTimeout(ctx, 100*time.Millisecond, time.Minute, true, func(ctx context.Context) (bool, error) {
		if _, last = api.ServerResourcesForGroupVersion(historyv1alpha1.GroupVersion.String()); last == nil {
			_, _, last = api.ServerGroupsAndResources()
		}
		if last == nil {
			return true, c.forgetDiscovery()
		}
		// A real Service's endpoints would change, which makes the API server look again. So does this.
		return false, c.Client.Patch(ctx, service, client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"metadata":{"annotations":{"looked":%q}}}`, rand.Text())))
	})
	return errors.Join(err, last)
}
