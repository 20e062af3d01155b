package integration

import (
	"context"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = describeRecords("kubectl outhook portal", func() {
	var p *runningPortal
	BeforeEach(func() { p = startPortal(startOperator()) })
	holderOf := func(link string) caller {
		GinkgoHelper()
		token, found := strings.CutPrefix(strings.TrimSpace(link), p.url+"/namespaces/"+namespace+"/portal/#token=")
		Expect(found).To(BeTrue(), link)
		return caller{p.url, namespace, token}
	}
	patchDeployment := func(patch string) {
		GinkgoHelper()
		must(plane.Kubectl(context.Background(), "", "patch", "deployment/outhook-portal", "--namespace=outhook-system", "--type=json", "--patch=["+patch+"]"))
	}

	It("finds the portal and a ServiceAccount, and prints a link that is as its flags say", func() {
		p.owner().must("POST /app", `{"name":"Acme Ltd","uid":"Acme_1"}`)
		Expect(tryOuthook("", "portal", "Acme_1")).To(failsWith("pass --url", "kubectl port-forward -n outhook-system"))
		patchDeployment(`{"op":"add","path":"/spec/template/spec/containers/0/args/0","value":"--public-url=` + p.url + `/"}`)
		DeferCleanup(patchDeployment, `{"op":"remove","path":"/spec/template/spec/containers/0/args/0"}`)

		full, brief := holderOf(outhook("portal", "Acme_1")), holderOf(outhook("portal", "Acme_1", "--read-only", "--expires=5m"))
		Expect(full.do("GET /auth/session", "")).To(answered(200, `"appId":"Acme_1"`, "ManageEndpoint"))
		Expect(brief.do("GET /auth/session", "")).To(answered(200, `"capabilities":["ViewBase"]`))
		clk.Advance(6 * time.Minute)
		Expect([]int{full.do("GET /auth/session", "").Status, brief.do("GET /auth/session", "").Status}).To(Equal([]int{200, 401}))
	})

	It("says what is missing", func() {
		try := func(args ...string) error {
			return tryOuthook("", append([]string{"portal", "--url=" + p.url}, args...)...)
		}
		Expect(try("acme")).To(failsWith("pass --service-account", "outhook-editor"))
		p.owner().must("POST /app", `{"name":"Acme Ltd","uid":"acme"}`)
		kubectl("create", "serviceaccount", "nobody")
		Expect(try("globex")).To(failsWith(`"globex"`, "kubectl get webhookendpoints"))
		Expect(try("acme", "--expires=8d")).To(failsWith("from 1m to 7d"))
		Expect(try("acme", "--service-account=nobody")).To(failsWith("webhooktenants"))
		Expect(try("acme", "--service-account=backend", "--as=ada")).To(failsWith("serviceaccounts/token"))
		Expect(try("acme", "--url="+newReceiver().URL)).To(failsWith("not as the portal does"))
	})
})
