package main

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

// A vendor is a site with a portal. Each of its customers has one endpoint.
type vendor struct {
	*databaseSite
	portal *cluster.Portal
	api    string
	apiKey string
	flags  []string
}

func (b *bench) newVendor(namespace string) *vendor {
	v := &vendor{databaseSite: &databaseSite{db: b.newDatabase(), site: b.newSite(namespace)}, apiKey: webhook.NewID()}
	check(cluster.MakeEncryptionKey(v.db.File))
	v.flags = []string{
		"--database-url-file=" + v.db.File, cluster.EncryptionKeyFlag(v.db.File), "--history-bind-address=0", "--limit-database-bytes=100Gi", "--publish-bind-address=" + cluster.FreeAddress(),
	}
	v.start(v.flags...)
	v.manager.PublishAddress = strings.TrimPrefix(v.flags[len(v.flags)-1], "--publish-bind-address=")
	v.portal = must(b.StartPortal(b.ctx, os.Stderr, v.manager.PublishAddress, v.db.File,
		"--messages-per-second=1000000", "--api-key-requests-per-second=1000000", "--zap-log-level=error"))
	b.cleanUps = append(b.cleanUps, func() { _ = v.portal.Stop(syscall.SIGKILL) })
	must(b.Serve(b.ctx, namespace))
	check(b.Client.Create(b.ctx, &v1alpha1.WebhookAPIKey{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "backend"}, Spec: v1alpha1.WebhookAPIKeySpec{SHA256: auth.Hash(v.apiKey), Role: v1alpha1.RoleEditor},
	}))
	v.api = v.portal.URL + "/namespaces/" + namespace + "/api/v1/app"
	b.until(func() bool { return v.call(http.MethodGet, "", "", http.StatusOK) == nil })
	return v
}

func (v *vendor) call(method, path, body string, want int) error {
	req := must(http.NewRequestWithContext(v.ctx, method, v.api+path, strings.NewReader(body)))
	req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + v.apiKey}}
	return exchange(req, want)
}

// signUp makes n customers through the API, and returns how many that were in a second.
func (v *vendor) signUp(n int) float64 {
	began := time.Now()
	inParallel(n, func(i int) error {
		return errors.Join(v.call(http.MethodPost, "", `{"name":"A customer","uid":"`+tenantName(i)+`"}`, http.StatusCreated),
			v.call(http.MethodPost, "/"+tenantName(i)+"/endpoint", fmt.Sprintf(`{"uid":"main","url":%q,"secret":%q}`, v.receiver.URL, signingKey), http.StatusCreated))
	})
	return float64(n) / time.Since(began).Seconds()
}

func (v *vendor) send(customer int, id string) error {
	return v.call(http.MethodPost, "/"+tenantName(customer)+"/msg?with_content=false", `{"eventType":"order","payload":`+withID(id)+`}`, http.StatusAccepted)
}

// inTurn returns a load whose messages go to each of the first n customers in turn.
func (v *vendor) inTurn(n, messages int) load {
	var turn atomic.Int64
	return load{events: messages, pid: v.manager.Pid, send: func(id string) error { return v.send(int(turn.Add(1))%n, id) }}
}

// restart returns the time from the operator's start until it has sent a message that was waiting.
func (v *vendor) restart() time.Duration {
	check(v.call(http.MethodPatch, "/"+firstTenant+"/endpoint/main", `{"disabled":true}`, http.StatusOK))
	check(v.send(0, "waiting"))
	check(v.manager.Stop(syscall.SIGTERM))
	check(v.call(http.MethodPatch, "/"+firstTenant+"/endpoint/main", `{"disabled":false}`, http.StatusOK))
	began := time.Now()
	v.start(v.flags...)
	var arrivals map[string]time.Time
	v.until(func() bool { arrivals = v.receiver.take(1); return arrivals != nil })
	return arrivals["waiting"].Sub(began)
}

// pausing stops a site's operator during a load, so that what it does for its own customers does not slow the baseline too.
func pausing(other *vendor, l load) load {
	l.hold = func() { check(other.manager.Signal(syscall.SIGSTOP)) }
	l.finish = func() { check(other.manager.Signal(syscall.SIGCONT)) }
	return l
}

var customerCount = flag.Int("customers", 100_000, "how many customers the case customers compares with 100")

func (b *bench) manyCustomers() {
	const few, messages = 100, 3000
	many := *customerCount
	large, small := b.newVendor("customers-many"), b.newVendor("customers-few")
	small.signUp(few)
	const requests = `apiserver_request_total\{.*resource="(secrets|namespaces|webhook|tokenreviews|subjectaccessreviews).*verb="(GET|LIST|POST|PUT|PATCH)"`
	asked := b.apiServerMetric(requests)
	report("sign-ups in a second, each with an endpoint", large.signUp(many))
	// Each customer has had a message, so each has its sums and its health.
	everybody := large.inTurn(many, many)
	b.measure(everybody)
	check(large.db.Exec(b.ctx, "VACUUM ANALYZE"))

	base := contender{"100 customers", pausing(large, small.inTurn(few, messages))}
	everybody.events = messages
	got := b.compareOverall(11, base, contender{fmt.Sprint(many, " customers, 100 of them busy"), large.inTurn(few, messages)}, contender{fmt.Sprint(many, " customers, each in turn"), everybody})
	report("throughput against 100, with 100 busy", got[1].perSecond/got[0].perSecond)
	report("throughput against 100, with each in turn", got[2].perSecond/got[0].perSecond)
	report("requests to the API server for all those sign-ups and messages", b.apiServerMetric(requests)-asked)

	dead := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	defer dead.Close()
	inParallel(many/10, func(i int) error {
		customer := many - 1 - i
		return errors.Join(large.call(http.MethodPatch, "/"+tenantName(customer)+"/endpoint/main", `{"url":"`+dead.URL+`"}`, http.StatusOK),
			large.send(customer, "dead"), large.send(customer, "dead"), large.send(customer, "dead"))
	})
	// By then the first retries are due.
	time.Sleep(20 * time.Second)
	const failed = `outhook_attempts_total\{.*reason="HTTPError"`
	attempts, began := large.metric(failed), time.Now()
	got = b.compareOverall(21, base, contender{"100 busy, beside a tenth that are dead", large.inTurn(few, messages)})
	fmt.Printf("the dead ones had %.0f attempts in those %s\n", large.metric(failed)-attempts, time.Since(began).Round(time.Second))
	report("throughput against 100, beside the dead", got[1].perSecond/got[0].perSecond)
	report("MiB of the operator at its peak", mebibytes(large.manager.Pid, "VmHWM"))
	report("MiB of the portal at its peak", mebibytes(large.portal.Pid, "VmHWM"))

	var quick, slow time.Duration
	for range 3 {
		quick, slow = quick+small.restart(), slow+large.restart()
	}
	fmt.Printf("a restarted operator sends after %s with 100 customers, and %s with %d\n", (quick / 3).Round(time.Millisecond), (slow / 3).Round(time.Millisecond), many)
	report("that time against 100", slow.Seconds()/quick.Seconds())
}

func (b *bench) throughPortal() {
	v := b.newVendor("portal")
	v.signUp(1)
	got := b.compareOverall(11, contender{"the publish API", v.publishInTurn(1, 10_000)}, contender{"the portal", v.inTurn(1, 10_000)})
	report("throughput against the publish API", got[1].perSecond/got[0].perSecond)
}
