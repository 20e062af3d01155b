// Package integration tests the operator from outside: on a real kube-apiserver and etcd, under its
// own RBAC, against real HTTP and TLS servers.
package integration

import (
	"fmt"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	"github.com/onsi/ginkgo/v2/types"
	. "github.com/onsi/gomega"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/test/cluster"
)

var (
	plane *cluster.Cluster
	// managerConfig acts as the operator's ServiceAccount.
	managerConfig *rest.Config
	// suiteDir lasts as long as the suite.
	suiteDir string
)

// long marks a spec that is slow by nature. Only make test-long runs it.
var long = Label("long")

func TestIntegration(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(30 * time.Second)
	SetDefaultEventuallyPollingInterval(20 * time.Millisecond)
	SetDefaultConsistentlyDuration(300 * time.Millisecond)
	RunSpecs(t, "Integration")
}

// Each of Ginkgo's processes has a control plane for all its specs. Processes cannot share one, because a cluster has one
// WebhookConfig and one APIService, and each spec sets those as it needs them.
var _ = BeforeSuite(func(ctx SpecContext) {
	log.SetLogger(GinkgoLogr)
	plane = must(cluster.StartInstalled(ctx))
	DeferCleanup(plane.Stop)
	suiteDir = plane.Dir
	managerConfig = must(clientcmd.BuildConfigFromFlags("", plane.ManagerKubeconfig))
})

// The end of a long log is often all that is kept, so each failure's message is repeated there.
var _ = ReportAfterSuite("failures", func(report Report) {
	for _, spec := range report.SpecReports.WithState(types.SpecStateFailureStates) {
		fmt.Printf("\n%s\n%s: %.1500s\n", spec.FullText(), spec.FailureLocation(), spec.FailureMessage())
	}
})

func must[T any](value T, err error) T {
	GinkgoHelper()
	Expect(err).NotTo(HaveOccurred())
	return value
}

// useCluster makes this suite's helpers speak to a cluster of the spec's own, until the spec ends.
func useCluster(c *cluster.Cluster) {
	switchTo(c)
	DeferCleanup(c.Stop)
}

func switchTo(c *cluster.Cluster) {
	shared, sharedConfig := plane, managerConfig
	DeferCleanup(func() { plane, managerConfig = shared, sharedConfig })
	if plane = c; c.ManagerKubeconfig != "" {
		managerConfig = must(clientcmd.BuildConfigFromFlags("", c.ManagerKubeconfig))
	}
}
