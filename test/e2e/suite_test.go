//go:build e2e

// Package e2e tests Outhook in real Pods, on the cluster that KUBECONFIG names. Run it with make test-e2e.
package e2e

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/test/cluster"
)

var (
	image       = flag.String("image", "", "the operator's image, which the cluster must be able to run")
	peersImage  = flag.String("peers-image", "", "the image from test/e2e/Dockerfile")
	databaseURL = flag.String("database-url", "", "a PostgreSQL database that Pods can reach; without one its tests are skipped")
	root        string
)

func TestE2E(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(3 * time.Minute)
	SetDefaultEventuallyPollingInterval(time.Second)
	RunSpecs(t, "End to end")
}

var _ = BeforeSuite(func() {
	root = must(cluster.Root())
	Expect(os.Getenv("KUBECONFIG")).NotTo(BeEmpty(), "name the cluster in KUBECONFIG")
	Expect(strings.Fields(kubectl("get", "crd,namespaces", "-o=name"))).NotTo(ContainElement(Or(HaveSuffix(".outhook.dev"), HaveSuffix("/"+system))),
		"these tests install and remove Outhook, so the cluster must not have it")
})

func must[T any](value T, err error) T {
	GinkgoHelper()
	Expect(err).NotTo(HaveOccurred())
	return value
}

func try(stdin, program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = root, append(os.Environ(), "PATH="+filepath.Join(root, "bin")+string(os.PathListSeparator)+os.Getenv("PATH"))
	return cluster.Output(cmd, stdin)
}

func kubectl(args ...string) string {
	GinkgoHelper()
	return strings.TrimSpace(must(try("", "kubectl", args...)))
}

// system is the operator's namespace.
const system = "outhook-system"

func installWithKustomize() {
	manifests := strings.Replace(kubectl("kustomize", "config/default"), "image: ghcr.io/outhook/outhook:dev", "image: "+*image, 1)
	DeferCleanup(func() { must(try(manifests, "kubectl", "delete", "--ignore-not-found", "-f-")) })
	must(try(manifests, "kubectl", "apply", "-f-"))
	awaitRollout()
}

func installWithHelm(args ...string) {
	tag := strings.LastIndexByte(*image, ':')
	helm := filepath.Join(root, "bin/helm")
	DeferCleanup(func() {
		must(try("", helm, "uninstall", "outhook", "--namespace="+system, "--ignore-not-found"))
		kubectl("delete", "namespace", system)
	})
	must(try("", helm, append([]string{
		"install", "outhook", "charts/outhook", "--namespace=" + system, "--create-namespace",
		"--set=crds.keep=false,image.repository=" + (*image)[:tag], "--set-string=image.tag=" + (*image)[tag+1:],
	}, args...)...))
	awaitRollout()
}

// awaitRollout waits until the old Pods are gone too.
func awaitRollout() {
	GinkgoHelper()
	deployments := strings.Fields(kubectl("get", "deployments", "-n", system, "-o=name"))
	for _, deployment := range deployments {
		kubectl("rollout", "status", deployment, "-n", system, "--timeout=3m")
	}
	Eventually(func() []string { return strings.Fields(kubectl("get", "pods", "-n", system, "-o=name")) }).Should(HaveLen(2 * len(deployments)))
}

func leader() string {
	pod, _, _ := strings.Cut(kubectl("get", "lease/outhook", "-n", system, "-o=jsonpath={.spec.holderIdentity}"), "_")
	return pod
}
