package main

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
)

// backlog starts a leader on many deliveries that are all due.
func (b *bench) backlog() {
	const subscriptions, deliveries = 120, 15_000
	s := b.newSite("backlog").start()
	s.subscribeMany("due", subscriptions, keepAll)
	check(s.manager.Stop(syscall.SIGTERM))
	inParallel(deliveries, func(i int) error {
		return b.Client.Create(b.ctx, &v1alpha1.WebhookDelivery{
			ObjectMeta: metav1.ObjectMeta{Namespace: s.namespace, Name: fmt.Sprint("d-", i)},
			Spec: v1alpha1.WebhookDeliverySpec{
				Subscription: v1alpha1.ObjectName(fmt.Sprint("due-", i%subscriptions)), Event: v1alpha1.Event{Type: "due", DataJSON: payload},
			},
		})
	})

	const rejections = `apiserver_flowcontrol_rejected_requests_total\{`
	before, started := b.apiServerMetric(rejections), time.Now()
	s.start("--leader-elect")
	// If the manager has lost its Lease and exited, this waits in vain.
	b.until(func() bool { return b.receiver.take(deliveries) != nil })
	s.settle()
	fmt.Printf("%d deliveries of %d subscriptions in %s, %.0f MiB at the peak\n",
		deliveries, subscriptions, time.Since(started).Round(time.Second), mebibytes(s.manager.Pid, "VmHWM"))
	report("requests that the API server rejected", b.apiServerMetric(rejections)-before)
	report("the Lease is still held", s.metric(`leader_election_master_status\{`))
}

// largeHistory starts an operator on 500 MiB of deliveries, without streaming lists.
func (b *bench) largeHistory() {
	const id, deliveries = "evt_large", 2100
	s := b.newSite("history").start()
	s.subscribe("kept", keepAll)
	check(postData(s.eventsURL(), s.token, "kept", `"`+strings.Repeat("x", 250_000)+`"`)(id))
	b.until(func() bool { return s.metric("outhook_delivery_latency_seconds_count") == 1 })
	s.multiply("webhookdeliveries", delivery.Name("kept", id), id, deliveries-1)

	const gate = "KUBE_FEATURE_WatchListClient"
	check(os.Setenv(gate, "false"))
	defer os.Unsetenv(gate)
	s.start("--limit-bytes=1Gi", "--limit-bytes-per-namespace=1Gi")
	b.until(func() bool { return s.metric(`outhook_stored_deliveries\{`) == deliveries })
	stored, peak := s.metric(`outhook_stored_bytes\{`)/(1<<20), mebibytes(s.manager.Pid, "VmHWM")
	fmt.Printf("%.0f MiB of history: %.0f MiB resident at the peak\n", stored, peak)
	report("the peak, in times the history", peak/stored)
}
