package chaos

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

// A portal is started again whenever it ends. It publishes to one operator.
type portal struct {
	address string
	process atomic.Pointer[cluster.Portal]
}

func startPortal(operator *replica, urlFile string) *portal {
	p := &portal{address: cluster.FreeAddress()}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
			process, err := plane.StartPortalAt(ctx, io.Discard, p.address, operator.address, urlFile, "--api-key-requests-per-second=100000")
			if err != nil {
				continue
			}
			p.process.Store(process)
			select {
			case <-process.Exited():
			case <-ctx.Done():
				_ = process.Stop(syscall.SIGKILL)
			}
			p.process.Store(nil)
		}
	})
	DeferCleanup(func() { cancel(); running.Wait() })
	Eventually(p.process.Load).ShouldNot(BeNil())
	return p
}

// A vendor calls the portals in turn until one gives an answer that stands.
type vendor struct {
	portals           [2]*portal
	namespace, apiKey string
}

func (v vendor) call(ctx context.Context, route, body string) (status int, id string) {
	method, path, _ := strings.Cut(route, " ")
	key := webhook.NewID()
	for turn := rand.IntN(2); ctx.Err() == nil; turn++ {
		req, _ := http.NewRequestWithContext(ctx, method, "http://"+v.portals[turn%2].address+"/namespaces/"+v.namespace+"/api/v1"+path, strings.NewReader(body))
		req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + v.apiKey}, "Idempotency-Key": {key}}
		if resp, err := impatient.Do(req); err == nil {
			var answer struct{ ID string }
			err = json.NewDecoder(resp.Body).Decode(&answer)
			_ = resp.Body.Close()
			if resp.StatusCode < 500 && (err == nil || resp.StatusCode == http.StatusNoContent) {
				return resp.StatusCode, answer.ID
			}
		}
		time.Sleep(100 * time.Millisecond)
	}
	return 0, ""
}

// serve takes one customer after another through their life, until done. Half of them are deleted, once they have all their messages.
func (v vendor) serve(ctx context.Context, worker int, url string, l *ledger, done *atomic.Bool) (kept int) {
	expect := func(route, body string, statuses ...int) string {
		status, id := v.call(ctx, route, body)
		Expect(status).To(BeElementOf(statuses), route)
		return id
	}
	var leaving sync.WaitGroup
	defer leaving.Wait()
	for n := 0; !done.Load(); n++ {
		uid := fmt.Sprint("customer-", worker, "-", n)
		app, sent := "/app/"+uid, []string(nil)
		send := func() {
			for range 4 {
				id := expect("POST "+app+"/msg", `{"eventType":"a","payload":{}}`, 202)
				l.locked(func() { l.acknowledged[id] = true })
				sent = append(sent, id)
			}
		}
		expect("POST /app", `{"name":"a","uid":"`+uid+`"}`, 201)
		endpoint := app + "/endpoint/" + expect("POST "+app+"/endpoint", fmt.Sprintf(`{"url":%q,"secret":%q}`, url, signingKey), 201)
		for _, change := range []string{`{"disabled":true}`, `{"disabled":false,"throttleRate":50}`, `{"throttleRate":null,"url":"` + url + `/moved"}`} {
			send()
			expect("PATCH "+endpoint, change, 200)
		}
		send()
		if n%2 == 0 {
			kept++
			continue
		}
		leaving.Go(func() {
			defer GinkgoRecover()
			Eventually(func() bool { return l.has(sent) }).WithTimeout(10*time.Minute).Should(BeTrue(), uid)
			// The repeat of a deletion whose answer was lost finds nothing.
			expect("DELETE "+app, "", 204, 404)
		})
	}
	return kept
}

var _ = It("Two portals and two operators lose nothing, while customers are made, changed and deleted", Label("database"), func(ctx SpecContext) {
	const namespace = "customers"
	in, killDatabase := database(ctx, *records/10)
	l := newLedger()
	receiver := httptest.NewServer(l)
	DeferCleanup(receiver.Close)
	Expect(cluster.MakeEncryptionKey(in.db.File)).To(Succeed())
	Expect(plane.Kubectl(ctx, "", "create", "namespace", namespace)).Error().NotTo(HaveOccurred())
	flags := append(in.flags, cluster.EncryptionKeyFlag(in.db.File))
	Expect(plane.Kubectl(ctx, `{apiVersion: outhook.dev/v1alpha1, kind: WebhookConfig, metadata: {name: default}, spec: {defaults: {timeout: 5s, retry: {schedule: [1s], maxAttempts: 100}}}}`,
		"apply", "-f-")).Error().NotTo(HaveOccurred())
	DeferCleanup(func(ctx SpecContext) {
		Expect(plane.Kubectl(ctx, "", "delete", "webhookconfig", "default")).Error().NotTo(HaveOccurred())
		Expect(plane.Kubectl(ctx, "", "delete", "configmap", "outhook-last-config", "-n", "outhook-system", "--ignore-not-found")).Error().NotTo(HaveOccurred())
	})
	replicas := pair{startReplica(namespace, flags), startReplica(namespace, flags)}
	replicas.steady()
	v := vendor{portals: [2]*portal{startPortal(replicas[0], in.db.File), startPortal(replicas[1], in.db.File)}, namespace: namespace}
	var err error
	v.apiKey, err = plane.Serve(ctx, namespace)
	Expect(err).NotTo(HaveOccurred())

	var done atomic.Bool
	var kept atomic.Int64
	var serving sync.WaitGroup
	defer done.Store(true)
	for worker := range publishers {
		serving.Go(func() {
			defer GinkgoRecover()
			kept.Add(int64(v.serve(ctx, worker, receiver.URL, l, &done)))
		})
	}
	faults := slices.Concat(graceful, violent, []fault{killDatabase, crashing("kube-apiserver")})
	for _, p := range v.portals {
		faults = append(faults, fault{"kill a portal", func(context.Context, pair) {
			Eventually(p.process.Load).ShouldNot(BeNil())
			_ = p.process.Load().Stop(syscall.SIGKILL)
		}})
	}
	rand.New(rand.NewPCG(*seed, 0)).Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	for _, f := range faults {
		Eventually(l.count).WithPolling(time.Millisecond).Should(BeNumerically(">=", l.count()+max(in.events/len(faults), 50)))
		By(f.name)
		start := time.Now()
		f.cause(ctx, replicas)
		l.locked(func() { l.faults = append(l.faults, span{start, time.Now()}) })
		replicas.steady()
	}
	done.Store(true)
	serving.Wait()

	Eventually(l.missing).WithTimeout(10 * time.Minute).Should(BeEmpty())
	count := func(sql string) (int64, error) { return in.db.Number(ctx, `SELECT count(*) FROM outhook.`+sql) }
	Eventually(count).WithArguments(`deliveries WHERE phase IN ('Pending', 'InFlight', 'Retrying')`).Should(BeZero())
	Eventually(count).WithArguments(`events WHERE data IS NOT NULL AND tenant NOT IN (SELECT tenant FROM outhook.applications)`).Should(BeZero())
	Expect(count("applications")).To(Equal(kept.Load()))
	Expect(count("endpoints")).To(Equal(kept.Load()))
	receiver.Close()
	Expect(l.receipts).To(HaveLen(len(l.acknowledged)), "each message went to one endpoint, with its id")
	l.expectDuplicates(mostInFlight + mostUnwritten)
	byFault, _ := l.duplicates()
	AddReportEntry("ledger", fmt.Sprintf("%d acknowledged for %d customers, none lost; duplicates at each fault: %v", len(l.acknowledged), len(l.acknowledged)/16, byFault))
})
