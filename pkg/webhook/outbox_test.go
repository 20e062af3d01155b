package webhook_test

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/pkg/webhook"
)

var _ = DescribeTable("An Outbox refuses, before it touches the transaction, an event",
	func(ctx SpecContext, e webhook.Event, cause string) {
		Expect(webhook.Outbox{}.Insert(ctx, nil, e)).To(MatchError(ContainSubstring(cause)))
	},
	Entry("without a type", webhook.Event{}, "no type"),
	Entry("whose data is not JSON", webhook.Event{Type: "a", Data: []byte("{")}, "not JSON"),
	Entry("for later", webhook.Event{Type: "a", DeliverAt: time.Now()}, "cannot hold DeliverAt"),
	Entry("with a source", webhook.Event{Type: "a", Source: "s"}, "cannot hold"),
	Entry("with a subject", webhook.Event{Type: "a", Subject: "s"}, "cannot hold"),
	Entry("with extensions", webhook.Event{Type: "a", Extensions: map[string]string{"a": "b"}}, "cannot hold"),
)
