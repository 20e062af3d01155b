package publish

import (
	"errors"
	"fmt"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

var errAway = errors.New("the store is away")

func order() webhook.Event {
	return webhook.Event{ID: "1", Type: "order.created", Time: time.Unix(1700000000, 0), Data: []byte(`{"total":250}`)}
}

var _ = It("A receipt sorts the results, and lists what was done beside an error", func() {
	created, broken := webhook.Delivery{Subscription: "a", Outcome: webhook.Created}, webhook.Delivery{Subscription: "b", Outcome: webhook.Skipped}
	receipt, err := receiptOf(order(), []result{{Delivery: created}, {Delivery: broken, filterFailed: true}, {err: errAway}})
	Expect(err).To(MatchError(errAway))
	Expect(receipt).To(Equal(webhook.Receipt{ID: "1", Deliveries: []webhook.Delivery{created}, FilterFailed: []webhook.Delivery{broken}}))
})

var _ = DescribeTable("To publish again is of no use",
	func(err error, final bool) { Expect(IsFinal(err)).To(Equal(final)) },
	Entry("after an invalid event", event.Invalidf("no type"), true),
	Entry("after a conflict", fmt.Errorf("subscription a: %w", ErrConflict), true),
	Entry("unless the store was away", errAway, false),
	Entry("unless one subscription is left to complete", errors.Join(errKnownID, errAway), false),
)

var _ = DescribeTable("A stored delivery holds",
	func(edit func(*publication), same bool) {
		stored := delivery.New(&v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Name: "billing"}}, event.ToSpec(order()), nil)
		pub := publication{Event: order()}
		edit(&pub)
		if same {
			Expect(checkSameEvent(stored, pub)).To(Succeed())
		} else {
			Expect(checkSameEvent(stored, pub)).To(MatchError(ErrConflict))
		}
	},
	Entry("the same event", func(*publication) {}, true),
	Entry("the same event, if the operator gave it a later time", func(p *publication) { p.Time = time.Now() }, true),
	Entry("another, if the publisher gave it a later time", func(p *publication) { p.Time, p.ownTime = time.Now(), true }, false),
	Entry("another, if the data differs", func(p *publication) { p.Data = []byte(`{}`) }, false),
	Entry("another, if the type differs", func(p *publication) { p.Type = "order.paid" }, false),
	Entry("another, if the source differs", func(p *publication) { p.Source = "/shop" }, false),
)

var _ = It("A partial publish is handed out once, for the very same event, without those that were skipped", func() {
	var p partialPublishes
	p.put("shop", order(), []webhook.Delivery{{Subscription: "a", Name: "a-1", Outcome: webhook.Created}, {Subscription: "b", Outcome: webhook.Skipped}})
	changed := order()
	changed.Data = []byte(`{}`)
	Expect(p.take("shop", changed)).To(BeNil())
	Expect(p.take("other", order())).To(BeNil())
	Expect(p.take("shop", order())).To(Equal(map[string]string{"a": "a-1"}))
	Expect(p.take("shop", order())).To(BeNil())
})
