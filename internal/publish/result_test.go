package publish

import (
	"errors"
	"fmt"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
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
	Entry("after a conflict", fmt.Errorf("subscription a: %w", store.ErrConflict), true),
	Entry("unless the store was away", errAway, false),
	Entry("unless one subscription is left to complete", errors.Join(errKnownID, errAway), false),
)

var _ = It("A partial publish is handed out once, for the very same event, without those that were skipped", func() {
	var p partialPublishes
	p.put("shop", order(), nil, []webhook.Delivery{{Subscription: "a", Name: "a-1", Outcome: webhook.Created}, {Subscription: "b", Outcome: webhook.Skipped}})
	changed := order()
	changed.Data = []byte(`{}`)
	Expect(p.take("shop", changed)).To(BeNil())
	Expect(p.take("other", order())).To(BeNil())
	Expect(p.take("shop", order())).To(Equal(map[string]string{"a": "a-1"}))
	Expect(p.take("shop", order())).To(BeNil())
})
