//go:build e2e

package e2e

import (
	"crypto/rand"
	"fmt"
	"path/filepath"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("The portal", Ordered, ContinueOnFailure, Label("portal"), func() {
	var t team
	address := func(service string) string {
		return "http://" + kubectl("get", "service", service, "-n", system, "-o=jsonpath={.spec.clusterIP}") + ":8080"
	}
	BeforeAll(func() {
		if *databaseURL == "" {
			Skip("E2E_DATABASE_URL is not set")
		}
		t = newTeam()
		installWithHelm()
		kubectl("create", "secret", "generic", "outhook-portal", "-n", system,
			"--from-literal=session-key="+rand.Text()+rand.Text(), "--from-literal=encryption-key="+rand.Text()+rand.Text(), "--from-literal=uri="+*databaseURL)
		must(try("", filepath.Join(root, "bin/helm"), "upgrade", "outhook", "charts/outhook", "--namespace="+system, "--reuse-values",
			"--set=database.secretRef.name=outhook-portal,portal.enabled=true,portal.allowHTTPEndpoints=true,portal.namespaces={"+string(t)+"}"))
		must(try("", filepath.Join(root, "bin/helm"), "upgrade", "outhook", "charts/outhook", "--namespace="+system, "--reuse-values",
			"--set=portal.publicURL="+address("outhook-portal")+",portal.extraArgs={--publish-url="+address("outhook")+"}"))
		awaitRollout()
		t.kubectl("create", "rolebinding", "backend", "--clusterrole=outhook-editor", "--serviceaccount="+string(t)+":app")
	})

	It("fails no request, and loses and repeats no message, in two rollouts of both programs under load", func() {
		t.run("load", "/peer", "send", address("outhook-portal")+"/namespaces/"+string(t), "http://"+t.serve("counter", "/peer", "receive")+":8080")
		t.awaitMore(50)
		for range 2 {
			kubectl("rollout", "restart", "deployments", "-n", system)
			awaitRollout()
			t.awaitMore(50)
		}
		published := ask[tally](t, "load", "stop")
		Expect(t.awaitAll(published)).To(BeZero())
		Expect(published.Errors).To(BeEmpty())
	})

	It("takes its brand from a ConfigMap that is made while it runs", func() {
		kubectl("create", "configmap", "outhook-portal-brand", "-n", system, "--from-literal=name=Tidewater")
		page := fmt.Sprintf("/api/v1/namespaces/%s/services/outhook-portal:8080/proxy/namespaces/%s/portal/", system, t)
		Eventually(kubectl).WithArguments("get", "--raw", page).Should(ContainSubstring("Tidewater"))
	})
})
