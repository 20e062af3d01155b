package main

import (
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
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
}
