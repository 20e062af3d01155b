package main

import (
	"fmt"
	"net/http"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/test/cluster"
)

// firstTenant names a tenant, its subscription and its Secret. Those of the others add a number.
const firstTenant = "acme"

func tenantName(i int) string {
	if i == 0 {
		return firstTenant
	}
	return fmt.Sprint(firstTenant, "-", i)
}

// addTenants gives a running site n tenants. Each has a Secret, and a subscription to the type "order".
func (s *site) addTenants(n int, spec string) {
	inParallel(n, func(i int) error { return s.createKey(tenantName(i)) })
	first := &v1alpha1.WebhookTenant{ObjectMeta: metav1.ObjectMeta{Namespace: s.namespace, Name: firstTenant}, Spec: v1alpha1.WebhookTenantSpec{ID: firstTenant}}
	check(s.Client.Create(s.ctx, first))
	check(s.create(firstTenant, "order", fmt.Sprintf("tenant: %s, signing: {secretRef: {name: %[1]s}}, format: {preset: Svix}, %s", firstTenant, spec)))
	must(s.Kubectl(s.ctx, "", "wait", "--namespace="+s.namespace, "--for=jsonpath={.status.endpoints}=1", "webhooktenant/"+firstTenant))
	s.awaitTenants(1)
	if n > 1 {
		check(s.manager.Stop(syscall.SIGTERM))
		for _, resource := range []string{"webhooktenants", "webhooksubscriptions"} {
			s.copyStored(resource, firstTenant, firstTenant, 1, n-1)
		}
		s.start().awaitTenants(n)
		time.Sleep(5 * time.Second) // It checks each subscription once after a start.
	}
}

func (s *site) awaitTenants(n int) {
	s.until(func() bool { return s.metric(`outhook_tenant_subscriptions\{.*"Healthy"`) == float64(n) })
}

// withID returns the payload with an id, since a receiver of the preset Svix gets nothing but that.
func withID(id string) string { return `{"id":"` + id + `",` + payload[1:] }

// publishInTurn returns a load whose events go to each of the first n tenants in turn.
func (s *site) publishInTurn(n, events int) load {
	var turn atomic.Int64
	url := s.eventsURL()
	return load{events: events, pid: s.manager.Pid, send: func(id string) error {
		return postBody(url, s.token, `{"type":"order","tenant":"`+tenantName(int(turn.Add(1))%n)+`","data":`+withID(id)+`}`)
	}}
}

// startPortal returns a portal that has read the site's tenants, and a load of messages through it to the first.
func (s *site) startPortal(events int) (*cluster.Portal, load) {
	portal := must(s.StartPortal(s.ctx, os.Stderr, s.manager.PublishAddress, "--messages-per-second=1000000", "--zap-log-level=error"))
	s.cleanUps = append(s.cleanUps, func() { _ = portal.Stop(syscall.SIGKILL) })
	apiKey, app := must(s.Serve(s.ctx, s.namespace)), portal.URL+"/namespaces/"+s.namespace+"/api/v1/app/"+firstTenant
	s.until(func() bool {
		req := must(http.NewRequestWithContext(s.ctx, http.MethodGet, app+"/endpoint", nil))
		req.Header.Set("Authorization", "Bearer "+apiKey)
		return exchange(req, http.StatusOK) == nil
	})
	return portal, load{events: events, pid: portal.Pid, send: func(id string) error {
		return postBody(app+"/msg?with_content=false", apiKey, `{"eventType":"order","payload":`+withID(id)+`}`)
	}}
}

func (b *bench) manyTenants() {
	const few, many, events = 10, 10_000, 20_000
	large, small := b.newSite("tenants-many").start(), b.newSite("tenants-few").start()
	small.addTenants(few, failures)
	large.addTenants(many, failures)
	fmt.Printf("the operator with %d tenants, before any event: %.0f MiB\n", many, mebibytes(large.manager.Pid, "VmRSS"))
	base := contender{"10 tenants", small.publishInTurn(few, events)}
	all := contender{"10,000 tenants, each in turn", large.publishInTurn(many, events)}

	got := b.compare(17, base, contender{"10,000 tenants, 10 of them busy", large.publishInTurn(few, events)}, all)
	report("throughput against 10, with 10 busy", got[1].perSecond/got[0].perSecond)
	report("throughput against 10, with each in turn", got[2].perSecond/got[0].perSecond)
	// So it is when there are more hosts than the operator keeps connections to.
	b.receiver.closing.Store(true)
	got = b.compare(5, base, all)
	report("throughput against 10, if the receiver closes each connection", got[1].perSecond/got[0].perSecond)
	b.receiver.closing.Store(false)

	for _, s := range []*site{small, large} {
		portal, messages := s.startPortal(events)
		fmt.Printf("the portal beside %s, after %d messages: %.0f MiB\n", s.namespace, events, b.measure(messages).rss)
		check(portal.Stop(syscall.SIGTERM))
	}
}

func (b *bench) throughPortal() {
	compare := func(s *site, history string, rounds, events int, finish func()) {
		portal, messages := s.startPortal(events)
		direct := s.publishInTurn(1, events)
		direct.finish, messages.finish = finish, finish
		got := b.compare(rounds, contender{"the publish API, " + history, direct}, contender{"the portal, " + history, messages})
		report("throughput against the publish API", got[1].perSecond/got[0].perSecond)
		check(portal.Stop(syscall.SIGTERM))
	}
	s := b.newSite("portal-recorded").start()
	s.addTenants(1, keepAll)
	compare(s, "recorded", 3, 1000, s.settle)

	s = b.newSite("portal-failures").start()
	s.addTenants(1, failures)
	compare(s, "failures only", 11, 20_000, nil)

	db := b.newDatabaseSite("portal-database")
	db.addTenants(1, "")
	compare(db.site, "in the database", 11, 10_000, db.recorded(0, 0).finish)
}
