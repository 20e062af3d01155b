package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"time"

	cloudevents "github.com/cloudevents/sdk-go/v2"
	"github.com/cloudevents/sdk-go/v2/binding"
	cehttp "github.com/cloudevents/sdk-go/v2/protocol/http"
	natsserver "github.com/nats-io/nats-server/v2/server"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/pkg/webhook"
)

// opened is a CloudEvent of the SDK. All have the same id, type and data.
func opened(source string) cloudevents.Event {
	e := cloudevents.NewEvent()
	e.SetID("1")
	e.SetType("door.opened")
	e.SetSource(source)
	e.SetSubject("front door")
	e.SetExtension("floor", 2)
	Expect(e.SetData(cloudevents.ApplicationJSON, json.RawMessage(`{"by":"ada"}`))).To(Succeed())
	return e
}

func structured(e cloudevents.Event) string { return string(must(json.Marshal(e))) }

// inHeaders returns the names and values of binary mode as the SDK writes them, with a prefix in place of ce-.
func inHeaders(e cloudevents.Event, prefix string) (pairs []string) {
	req := httptest.NewRequest(http.MethodPost, "/", nil)
	Expect(cehttp.WriteRequest(context.Background(), binding.ToMessage(&e), req)).To(Succeed())
	for name := range req.Header {
		pairs = append(pairs, strings.Replace(strings.ToLower(name), "ce-", prefix, 1), req.Header.Get(name))
	}
	return pairs
}

var _ = inEitherStore("Two events with one id and different sources", func() {
	var a app
	native := func(e cloudevents.Event) string {
		return fmt.Sprintf(`{"id":"1","type":"door.opened","source":%q,"subject":"front door","extensions":{"floor":2},"data":{"by":"ada"}}`, e.Source())
	}
	// from returns a way to publish through a broker, which gets its source at the first event.
	from := func(start func() testBroker, fields, prefix string) func(cloudevents.Event) {
		var b testBroker
		return func(e cloudevents.Event) {
			if b == nil {
				b = start()
				newSource("doors", b.source(fields))
				DeferCleanup(func() { b = nil })
			}
			if prefix == "" {
				b.produce([]string{structured(e)})
			} else {
				b.produce([]string{string(e.Data())}, inHeaders(e, prefix)...)
			}
		}
	}
	nats, kafka := func() testBroker { return startNATS(&natsserver.Options{}) }, func() testBroker { return startKafka() }

	DescribeTable("are two, and keep their attributes",
		func(publish func(cloudevents.Event)) {
			op := startOperator(allowingKafka)
			plain, whole, filtered := newReceiver(), newReceiver(), newReceiver()
			a = newApp(op)
			subscribed("plain", plain.URL, signed)
			subscribed("whole", whole.URL, with("format: {preset: CloudEvents}"))
			subscribed("filtered", filtered.URL, filtering(`id == "1" && source == "/door/b" && subject == "front door" && extensions.floor == "2"`))
			for _, source := range []string{"/door/a", "/door/a", "/door/b"} {
				publish(opened(source))
			}

			Eventually(deliveriesIn("Succeeded")).Should(HaveLen(5))
			Expect(plain.requests()).To(And(HaveLen(2), HaveEach(verifiedBy(signingKey))))
			Expect(plain.ids()[0]).NotTo(Equal(plain.ids()[1]))
			Expect(plain.events()).To(HaveExactElements(HaveField("ID", plain.ids()[0]), HaveField("ID", plain.ids()[1])))
			Expect(filtered.requests()).To(HaveLen(1))
			var sources []string
			for _, got := range whole.requests() {
				e := must(cehttp.NewEventFromHTTPRequest(got.request()))
				Expect(e.Validate()).To(Succeed())
				Expect([]string{e.ID(), e.Subject(), fmt.Sprint(e.Extensions()["floor"]), string(e.Data())}).To(Equal([]string{"1", "front door", "2", `{"by":"ada"}`}))
				sources = append(sources, e.Source())
			}
			Expect(sources).To(ConsistOf("/door/a", "/door/b"))
		},
		Entry("over HTTP", func(e cloudevents.Event) { a.post(native(e)) }),
		Entry("in structured mode", func(e cloudevents.Event) { a.post(structured(e), "Content-Type", "application/cloudevents+json") }),
		Entry("in binary mode", func(e cloudevents.Event) { a.post(string(e.Data()), inHeaders(e, "ce-")...) }),
		Entry("from the plugin", func(e cloudevents.Event) { outhook("publish", tempFile(structured(e))) }),
		Entry("from pkg/webhook", func(e cloudevents.Event) {
			client := must(webhook.NewClient(webhook.ClientOptions{URL: a.url, Namespace: namespace, TokenFile: tempFile(a.token)}))
			Expect(client.Emit(context.Background(), webhook.Event{
				ID: e.ID(), Type: e.Type(), Source: e.Source(), Subject: e.Subject(), Extensions: map[string]string{"floor": "2"}, Data: e.Data(),
			})).To(Succeed())
		}),
		Entry("from NATS, structured and without headers", from(nats, "", "")),
		Entry("from NATS, in binary mode", from(nats, "", "ce-")),
		Entry("from Kafka, structured", from(kafka, "", "")),
		Entry("from Kafka, in binary mode", from(kafka, "", "ce_")),
		Entry("from Kafka, with the type from a header", from(kafka, "typeFrom: Header, typeHeader: ce_type", "ce_")),
	)

	inKubernetesOnly(func() {
		It("are two when they are applied by hand, and for a handler that drops repeats", func() {
			var handled atomic.Int32
			handler := webhook.NewHandler(func(context.Context, webhook.Event) error { handled.Add(1); return nil }, webhook.HandlerOptions{DropDuplicatesFor: time.Hour})
			startOperator()
			r := newReceiver(handler.ServeHTTP)
			subscribe("billing", r.URL, with("format: {preset: CloudEvents}"))
			for _, source := range []string{"/door/a", "/door/a", "/door/b"} {
				d := newDelivery("billing", "1")
				d.Spec.Event.ID, d.Spec.Event.Source = "any text.", source
				await(create(d), inPhase("Succeeded"), HaveField("Status.EventID", HavePrefix("evt_")))
			}
			Expect(handled.Load()).To(BeEquivalentTo(2))
		})
	})

	It("conflict with nothing but their own source, and are not one that has none", func() {
		a := newApp(startOperator())
		subscribed("billing", newReceiver().URL)
		Expect(a.post(`{"id":"1","type":"a"}`)).To(accepted("billing Created"))
		Expect(a.post(`{"id":"1","type":"a","source":"/door/a"}`)).To(And(accepted("billing Created"), HaveField("ID", "1")))
		Expect(a.post(`{"id":"1","type":"b","source":"/door/b"}`)).To(accepted("billing Created"))
		Expect(a.post(`{"id":"1","type":"b","source":"/door/a"}`)).To(refusedWith(409))
	})

	inKubernetesOnly(func() {
	})

	It("keep their free text from breaking a header", func() {
		a, r := newApp(startOperator()), newReceiver()
		subscribed("billing", r.URL, with("format: {preset: Custom, headers: [{name: X-Subject, from: EventSubject}], envelope: [{name: s, from: EventSource}, {name: own, from: PublishedID}, {name: id, from: EventID}]}"))
		got := a.post(array(`{"type":"a","id":"a b","source":"/ü","subject":"a\r\nX-Evil: 100%"}`))
		Expect(r.first()).To(And(header("X-Subject", Equal("a%0D%0AX-Evil:%20100%25")), HaveField("Body", `{"s":"/ü","own":"a b","id":"`+got.Events[0].UniqueID+`"}`)))
	})
})
