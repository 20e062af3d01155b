package kubernetes

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

var _ = DescribeTable("A stored delivery holds",
	func(edit func(*webhook.Event), same bool) {
		e := webhook.Event{ID: "1", Type: "order.created", Time: time.Unix(1700000000, 0), Data: []byte(`{"total":250}`)}
		stored := delivery.NewObject(&v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Name: "billing"}}, event.ToSpec(e), delivery.Notes{})
		edit(&e)
		Expect(holds(delivery.Whole(stored), store.NewEvent(e, time.Now()))).To(Equal(same))
	},
	Entry("the same event", func(*webhook.Event) {}, true),
	Entry("the same event, if the operator gave it a later time", func(e *webhook.Event) { e.Time = time.Time{} }, true),
	Entry("another, if the publisher gave it a later time", func(e *webhook.Event) { e.Time = time.Now() }, false),
	Entry("another, if the data differs", func(e *webhook.Event) { e.Data = []byte(`{}`) }, false),
	Entry("another, if the type differs", func(e *webhook.Event) { e.Type = "order.paid" }, false),
	Entry("another, if the source differs", func(e *webhook.Event) { e.Source = "/shop" }, false),
)
