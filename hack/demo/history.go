package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

// pastPolicy gives up sooner than the default does, so that a day has failures too.
var pastPolicy = delivery.Policy{Schedule: []time.Duration{time.Minute, 15 * time.Minute, 2 * time.Hour}, MaxAttempts: 4}

// openDatabase returns a way into the demo's database, until ctx ends.
func openDatabase(ctx context.Context, c *cluster.Cluster, urlFile string) (*database.Store, error) {
	db := database.NewClient(urlFile, &customer.Keyring{File: cluster.EncryptionKeyFile(urlFile)}, clock.Real{})
	for _, name := range []string{metav1.NamespaceSystem, customers} {
		var namespace corev1.Namespace
		if err := c.Client.Get(ctx, client.ObjectKey{Name: name}, &namespace); err != nil {
			return nil, err
		}
		db.ReplaceNamespace(nil, &metav1.PartialObjectMetadata{ObjectMeta: namespace.ObjectMeta})
	}
	go db.Run(ctx)
	return db, nil
}

// makeUpHistory gives the customer's endpoints a day of deliveries. It writes to the database, because the API takes nothing from the past.
func makeUpHistory(ctx context.Context, c *cluster.Cluster, urlFile string) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	db, err := openDatabase(ctx, c, urlFile)
	if err != nil {
		return err
	}
	app, err := db.Application(customers, tenant)
	if err != nil {
		return err
	}
	endpoints, err := db.Endpoints(ctx, app.ID)
	if err != nil {
		return err
	}
	now := time.Now()
	for at := now.Add(-23 * time.Hour); at.Before(now); at = at.Add(pauseAfter(now.Sub(at))) {
		e := event.ToSpec(webhook.Event{
			ID: fmt.Sprintf("msg_%016x%08x", rand.Uint64(), rand.Uint32()), Type: eventTypes[rand.IntN(len(eventTypes))], Tenant: tenant, Time: at, Data: madeUpOrder(),
		})
		for _, endpoint := range endpoints {
			if !event.Selects(&endpoint.Spec, e) {
				continue
			}
			if err := db.CopyDelivery(ctx, endpoint, delivery.Whole(pastDelivery(endpoint.WebhookSubscription, e, at, now)), at); err != nil {
				return err
			}
		}
	}
	down := endpoints[slices.IndexFunc(endpoints, func(e *customer.Endpoint) bool { return isDown(e.WebhookSubscription) })]
	return db.EditHealth(ctx, []types.NamespacedName{client.ObjectKeyFromObject(down)}, func(sub *v1alpha1.WebhookSubscription) {
		since := new(clock.Seconds(now.Add(-outage)))
		sub.Status.FailingSince, sub.Status.LastSuccessAt = since, since
	})
}

func isDown(sub *v1alpha1.WebhookSubscription) bool {
	return strings.HasSuffix(string(sub.Spec.URL), downPath)
}

// pauseAfter returns the time to the next event. The shop was busiest some hours ago.
func pauseAfter(age time.Duration) time.Duration {
	perHour := 26 + 19*math.Cos((age.Hours()-5)/24*2*math.Pi)
	return time.Duration((0.2 + 1.6*rand.Float64()) / perHour * float64(time.Hour))
}

// pastDelivery takes a delivery through the real state machine, with made-up answers.
func pastDelivery(sub *v1alpha1.WebhookSubscription, e v1alpha1.Event, at, now time.Time) *v1alpha1.WebhookDelivery {
	d := delivery.NewObject(sub, e, delivery.Notes{})
	d.Generation, d.CreationTimestamp = 1, metav1.NewTime(at)
	for at.Before(now) {
		result := delivery.Result{Reason: v1alpha1.ReasonDelivered, StatusCode: http.StatusOK, Message: "the receiver answered 200 OK"}
		if isDown(sub) && now.Sub(at) < outage {
			result = delivery.Result{
				Reason: v1alpha1.ReasonHTTPError, StatusCode: http.StatusServiceUnavailable, Message: "the receiver answered 503 Service Unavailable", Excerpt: downBody,
			}
		} else if rand.IntN(30) == 0 {
			result = delivery.Result{Reason: v1alpha1.ReasonConnectionError, Message: "the connection was reset"}
		}
		result.Duration = time.Duration(40+rand.IntN(160)) * time.Millisecond
		d.Status = delivery.Claim(delivery.From(d), sub, "", at.Add(time.Minute), at)
		d.Status, _ = delivery.Outcome(delivery.From(d), delivery.EndedAttempt{
			Number: d.Status.AttemptCount, EventID: e.ID, Subscription: sub, Policy: pastPolicy, Result: result, EndedAt: at.Add(result.Duration),
		})
		if d.Status.NextRetryAt == nil {
			break
		}
		at = d.Status.NextRetryAt.Time
	}
	return d
}
