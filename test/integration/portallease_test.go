package integration

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"k8s.io/client-go/rest"
)

var _ = Describe("The Lease through which the portal's replicas tell each other of endpoints", func() {
	var r *receiver
	var op *runningOperator
	var owner caller
	BeforeEach(func() {
		r, op = newReceiver(), startOperator()
		owner = startPortal(op).owner()
		owner.newEndpoint("acme", r.URL)
	})
	// replica starts one that calls before ahead of each such request for the Lease, and is a second behind on endpoints.
	replica := func(method string, before func() error, args ...string) *runningPortal {
		return startPortalWith(op, func(config *rest.Config) {
			around(behindOn("webhooksubscriptions"))(&setup{rest: config})
			intercepting(func(req *http.Request) error {
				if req.Method == method && strings.Contains(req.URL.Path, "/leases/") {
					return before()
				}
				return nil
			})(&setup{rest: config})
		}, args...)
	}
	errLost := errors.New("connection lost")
	refusing := func(method string) caller { return owner.at(replica(method, func() error { return errLost })) }
	announced := func() int64 {
		GinkgoHelper()
		return must(strconv.ParseInt(lastPart(kubectl("get", "lease/outhook-portal", `-o=jsonpath={.metadata.annotations.portal\.outhook\.dev/endpoint-version}`)), 10, 64))
	}

	It("reaches a replica that has read it just before the change, and is not forgotten when a read fails", func() {
		var asked atomic.Int64
		publishAPI := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if version, _ := strconv.ParseInt(req.Header.Get("Outhook-After-Version"), 10, 64); strings.Contains(string(must(io.ReadAll(req.Body))), "measured") {
				asked.Store(version)
			}
			w.WriteHeader(http.StatusAccepted)
			_, _ = io.WriteString(w, `{"id":"1","deliveries":[]}`)
		}))
		DeferCleanup(publishAPI.Close)
		var away, done atomic.Bool
		p := replica(http.MethodGet, func() error { return map[bool]error{true: errLost}[away.Load()] }, "--publish-url="+publishAPI.URL)
		busy := owner.at(p)
		var sending sync.WaitGroup
		defer sending.Wait()
		defer done.Store(true)
		sending.Go(func() {
			defer GinkgoRecover()
			for pace := time.Tick(5 * time.Millisecond); !done.Load(); <-pace {
				busy.send("acme", "{}")
			}
		})
		for range 5 {
			owner.newEndpoint("acme", r.URL)
			busy.send("acme", `{"measured":true}`)
			Expect(asked.Load()).To(BeNumerically(">=", announced()))
		}

		owner.newEndpoint("acme", r.URL)
		busy.send("acme", "{}")
		away.Store(true)
		Eventually(p.logs).Should(gbytes.Say("Could not read the Lease"))
		busy.send("acme", `{"measured":true}`)
		Expect(asked.Load()).To(BeNumerically(">=", announced()))
	})

	It("holds no message up when it names an endpoint that was deleted before all replicas started", func() {
		owner.must("DELETE "+owner.newEndpoint("acme", r.URL), "")
		op.stop()
		Eventually(r.ids).Should(ContainElement(owner.at(startPortal(startOperator())).send("acme", "{}")))
	})

	It("counts for nothing when it is restored from another cluster, and can be deleted", func() {
		uid := kubectl("get", "lease/outhook-portal", "-o=jsonpath={.metadata.uid}")
		kubectl("delete", "lease/outhook-portal")
		Eventually(r.ids).Should(ContainElement(owner.at(startPortal(op)).send("acme", "{}")))
		must(tryKubectl(`{apiVersion: coordination.k8s.io/v1, kind: Lease,
			metadata: {name: outhook-portal, annotations: {portal.outhook.dev/endpoint-version: `+uid+`/999999999999}}}`, "create", "-f-"))
		Eventually(r.ids).Should(ContainElement(owner.at(startPortal(op)).send("acme", "{}")))
		owner.newEndpoint("acme", r.URL)
		Expect(kubectl("get", "lease/outhook-portal", "-o=yaml")).NotTo(ContainSubstring(uid))
	})

	It("stops no message when it cannot be read", func() {
		Eventually(r.ids).Should(ContainElement(refusing(http.MethodGet).send("acme", "{}")))
	})

	It("fails a creation when it cannot be written, and a repeat completes that", func() {
		body := `{"url":"` + r.URL + `"}`
		Expect(refusing(http.MethodPut).do("POST /app/acme/endpoint", body, "Idempotency-Key", "1")).To(answered(503))
		owner.must("POST /app/acme/endpoint", body, "Idempotency-Key", "1")
		Expect(owner.must("GET /app/acme/endpoint", "").Data).To(HaveLen(2))
	})

	It("stops no creation when a quota refuses it", func() {
		kubectl("delete", "lease/outhook-portal")
		kubectl("create", "quota", "leases", "--hard=count/leases.coordination.k8s.io=0")
		kubectl("patch", "quota/leases", "--subresource=status", "--type=merge",
			`-p={"status":{"hard":{"count/leases.coordination.k8s.io":"0"},"used":{"count/leases.coordination.k8s.io":"0"}}}`)
		Eventually(func() error {
			_, err := tryKubectl(`{apiVersion: coordination.k8s.io/v1, kind: Lease, metadata: {name: a}}`, "create", "-f-", "--dry-run=server")
			return err
		}).Should(MatchError(ContainSubstring("exceeded quota")))
		p := startPortal(op)
		owner.at(p).newEndpoint("acme", r.URL)
		Expect(p.logs).To(gbytes.Say("The Lease was refused.*exceeded quota"))
	})

	It("stops no creation when an admission webhook refuses it", func() {
		p := startPortalWith(op, func(config *rest.Config) {
			around(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
				if req.Method != http.MethodPut || !strings.Contains(req.URL.Path, "/leases/") {
					return next.RoundTrip(req)
				}
				denial := httptest.NewRecorder()
				denial.Header().Set("Content-Type", "application/json")
				denial.WriteHeader(http.StatusBadRequest)
				_, _ = denial.WriteString(`{"kind":"Status","apiVersion":"v1","status":"Failure","code":400,"message":"admission webhook denied the request"}`)
				return denial.Result(), nil
			})(&setup{rest: config})
		})
		owner.at(p).newEndpoint("acme", r.URL)
		Expect(p.logs).To(gbytes.Say("The Lease was refused.*admission webhook"))
	})

	It("lets a replica that is behind find, list and replace an endpoint that was just made", func() {
		behind := owner.at(replica(http.MethodGet, func() error { return nil }))
		behind.must("GET /app", "")
		behind.must("GET "+owner.newEndpoint("acme", r.URL)+"/secret", "")
		Expect(behind.do("PUT "+owner.newEndpoint("acme", r.URL), `{"url":"`+r.URL+`"}`)).To(answered(200))
		owner.newEndpoint("acme", r.URL)
		Expect(behind.must("GET /app/acme/endpoint", "").Data).To(HaveLen(4))
	})

	It("keeps a later version that another replica has written", func() {
		uid := kubectl("get", "lease/outhook-portal", "-o=jsonpath={.metadata.uid}")
		kubectl("annotate", "lease/outhook-portal", "--overwrite", "portal.outhook.dev/endpoint-version="+uid+"/999999999999")
		owner.newEndpoint("acme", r.URL)
		Expect(announced()).To(BeEquivalentTo(999999999999))
	})

	It("is made by one of two replicas that race, and takes the writes of both", func() {
		kubectl("delete", "lease/outhook-portal")
		var bothFoundNone, creating sync.WaitGroup
		bothFoundNone.Add(2)
		var replicas []*runningPortal
		for range 2 {
			meet := sync.OnceFunc(func() { bothFoundNone.Done(); bothFoundNone.Wait() })
			replicas = append(replicas, replica(http.MethodPut, func() error { meet(); return nil }))
		}
		for i := range 30 {
			creating.Go(func() {
				defer GinkgoRecover()
				owner.at(replicas[i%2]).newEndpoint(fmt.Sprint("app-", i), r.URL)
			})
		}
		creating.Wait()
		for _, p := range replicas {
			Expect(p.logs).NotTo(gbytes.Say("Lease"))
		}
		Expect(kubectl("get", "leases", "-l=app.kubernetes.io/managed-by=outhook-portal", "-o=name")).To(ContainSubstring("outhook-portal"))
	})
})
