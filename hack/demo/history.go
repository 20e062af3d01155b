package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/uuid"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

// pastPolicy gives up sooner than the default does, so that a day has failures too.
var pastPolicy = delivery.Policy{Schedule: []time.Duration{time.Minute, 15 * time.Minute, 2 * time.Hour}, MaxAttempts: 4}

// makeUpHistory gives the endpoints a day of deliveries. It writes to etcd, because the API server lets nothing be created in the past.
func makeUpHistory(ctx context.Context, c *cluster.Cluster, endpoints []v1alpha1.WebhookSubscription) error {
	now := time.Now()
	for at := now.Add(-23 * time.Hour); at.Before(now); at = at.Add(pauseAfter(now.Sub(at))) {
		e := event.ToSpec(webhook.Event{
			ID: fmt.Sprintf("msg_%016x%08x", rand.Uint64(), rand.Uint32()), Type: eventTypes[rand.IntN(len(eventTypes))], Tenant: tenant, Time: at, Data: madeUpOrder(),
		})
		for i := range endpoints {
			if !event.Selects(&endpoints[i].Spec, e) {
				continue
			}
			if err := putInEtcd(ctx, c, pastDelivery(&endpoints[i], e, at, now)); err != nil {
				return err
			}
		}
	}
	for i := range endpoints {
		if sub := &endpoints[i]; isDown(sub) {
			since := now.Add(-outage).UTC().Format(time.RFC3339)
			patch := fmt.Appendf(nil, `{"status":{"failingSince":%q,"lastSuccessAt":%[1]q}}`, since)
			return c.Client.Status().Patch(ctx, sub, client.RawPatch(types.MergePatchType, patch))
		}
	}
	return nil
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
	d.TypeMeta = metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: "WebhookDelivery"}
	d.UID, d.Generation, d.CreationTimestamp, d.ResourceVersion = uuid.NewUUID(), 1, metav1.NewTime(at), sub.ResourceVersion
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
	d.ResourceVersion = ""
	return d
}

func putInEtcd(ctx context.Context, c *cluster.Cluster, d *v1alpha1.WebhookDelivery) error {
	stored, err := json.Marshal(d)
	if err != nil {
		return err
	}
	body, _ := json.Marshal(map[string][]byte{"key": []byte("/registry/outhook.dev/webhookdeliveries/" + d.Namespace + "/" + d.Name), "value": stored}) // Bytes always encode.
	return post(ctx, c.EtcdURL()+"/v3/kv/put", string(body), "")
}
