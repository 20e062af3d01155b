package integration

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

type Source = v1alpha1.WebhookSource

func newSource(name, spec string) *Source {
	GinkgoHelper()
	Expect(apply("WebhookSource", name, spec)).To(Succeed())
	return &Source{ObjectMeta: named(name)}
}

// events returns what a receiver has got.
func (r *receiver) events() (all []webhook.Event) {
	for _, request := range r.requests() {
		all = append(all, must(webhook.DecodeEnvelope(request.Header, []byte(request.Body))))
	}
	return all
}

func withData(data string) OmegaMatcher { return HaveField("Data", BeEquivalentTo(data)) }

func numbered(n int) (bodies []string) {
	for i := range n {
		bodies = append(bodies, fmt.Sprintf(`{"type":"a","data":%d}`, i))
	}
	return bodies
}

// toBroker replaces the URL, and the transport that goes with it.
func toBroker(spec string) func(*Spec) {
	return func(s *Spec) {
		s.Transport = v1alpha1.Transport{}
		with("%s", spec)(s)
	}
}

// allowingKafka lets the operator reach a real Kafka, wherever KAFKA_BROKERS says it is.
func allowingKafka(s *setup) {
	if addresses := os.Getenv("KAFKA_BROKERS"); addresses != "" {
		s.Network = egress.SystemNetwork()
		for address := range strings.SplitSeq(addresses, ",") {
			host, _, _ := net.SplitHostPort(address)
			s.Config.Egress = append(s.Config.Egress, egress.Rule{Host: host})
		}
	}
}

var _ = inEitherStore("A broker", func() { DescribeTableSubtree("that is", brokerSpecs, brokers) })

func brokerSpecs(start func() testBroker) {
	var b testBroker
	var r *receiver
	BeforeEach(func() { b, r = start(), newReceiver() })

	It("gives signed webhooks with the message's bytes, and sets aside what cannot be read", func() {
		op := startOperator(allowingKafka)
		subscribed("billing", r.URL, signed)
		b.produce([]string{`{"type":"a","data":{"z":1.0,"h":"<é&>"}}`, `{"type":`, utf16LE(`{"type":"b","id":"own"}`), `{"type":"outhook.test"}`})
		b.produce([]string{`{"type":"c"}`}, "Ce-Id", "from-header")
		src := newSource("orders", b.source(""))

		Eventually(r.events).Should(ConsistOf(
			And(withData(`{"z":1.0,"h":"<é&>"}`), HaveField("ID", MatchRegexp(`^evt_[0-9a-f]{32}$`))), HaveField("ID", "own"), HaveField("ID", "from-header")))
		Expect(r.requests()).To(HaveEach(verifiedBy(signingKey)))
		await(src, isReady(), HaveField("Status.SetAside", int64(2)), HaveField("Status.LastSetAside", MatchRegexp(`^message \d+ of `)))
		expectHealth(src, "Healthy", kstatus.CurrentStatus)
		Eventually(kubernetesEvents).Should(ContainElement(HaveField("Reason", "SetAside")))
		Expect(op.metrics()).To(ContainSubstring(`outcome="SetAside",source="orders"} 2`))
	})

	inKubernetesOnly(func() {
		It("takes the type from a header or the subject, and gives a message that is read again the same id", func() {
			startOperator(allowingKafka)
			subscribed("billing", r.URL, failuresOnly)
			b.produce([]string{"[1.0]"}, "Event-Type", "order.paid")
			src := newSource("orders", b.source("typeFrom: Header, typeHeader: event-type")+", typePrefix: shop.")
			Eventually(r.events).Should(ConsistOf(And(HaveField("Type", "shop.order.paid"), withData("[1.0]"))))

			change(await(src, isReady()), func(s *Source) {
				s.Spec = v1alpha1.WebhookSourceSpec{}
				again := strings.NewReplacer("stream:", "consumer: again, stream:", "topics:", "group: again-"+namespace+", topics:")
				Expect(yaml.UnmarshalStrict([]byte(again.Replace(b.source("typeFrom: Subject"))), &s.Spec)).To(Succeed())
			})
			Eventually(r.eventTypes).Should(Equal([]string{"shop.order.paid", "events." + namespace}))
			Expect(r.ids()[1]).To(Equal(r.ids()[0]))
		})
	})

	It("can be read from its end, and misses nothing after that", func() {
		op := startOperator(allowingKafka)
		subscribed("billing", r.URL)
		b.produce([]string{`{"type":"old"}`})
		await(newSource("orders", b.source("startFrom: Latest")), isReady())
		op.stop()
		b.produce(numbered(8))
		startOperator(allowingKafka)
		Eventually(r.eventTypes).Should(And(HaveLen(8), HaveEach("a")))
	})

	It("gives an event whose header has another event's id an id of its own", func() {
		a := newApp(startOperator(allowingKafka))
		subscribed("billing", r.URL)
		a.post(`{"type":"a","id":"1"}`)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		b.produce([]string{`{"type":"b"}`}, "Nats-Msg-Id", "1")
		newSource("orders", b.source(""))
		Eventually(r.eventTypes).Should(Equal([]string{"a", "b"}))
	})

	It("is paused by a full backlog, and loses nothing", func() {
		op := startOperator(allowingKafka, elected)
		sub := subscribed("billing", r.URL, suspended, with("backlog: {limit: 10}"))
		b.produce(numbered(30))
		src := await(newSource("orders", b.source("")), isReady(), hasCondition("Paused", "True", "BacklogFull", "backlog.limit"))
		Eventually(op.metrics).Should(MatchRegexp(`outhook_source_lag{.*} (2\d|30)\n`))
		Eventually(deliveryNames).Should(HaveLen(10))

		By("letting another replica join meanwhile")
		joined := startOperator(allowingKafka, elected)
		total := 30
		Eventually(func() string {
			total++
			b.produce(numbered(1))
			return joined.metrics()
		}).WithPolling(500 * time.Millisecond).Should(ContainSubstring(`reason="BacklogFull"`))

		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(total))
		await(src, Not(hasCondition("Paused", "True", "BacklogFull")))
		Expect(r.requests()).To(HaveLen(total))
	})

	It("is read by every replica", func() {
		leader := startOperator(allowingKafka, elected)
		subscribed("billing", r.URL, failuresOnly)
		follower := startOperator(allowingKafka, elected)
		newSource("orders", b.source(""))
		Eventually(func() []string {
			b.produce(numbered(50))
			return []string{leader.metrics(), follower.metrics()}
		}).WithPolling(300 * time.Millisecond).Should(HaveEach(ContainSubstring(`outcome="Published"`)))
	})

	It("takes deliveries with the id as key and the signature in headers, and only its acknowledgement is a success", func() {
		startOperator(allowingKafka)
		subscribe("billing", "", signed, toBroker(b.destination()), timeout("3s"))
		d := newDelivery("billing", `{"z": 1.0}`)
		d.Spec.Event.Type, d.Spec.Event.ID = v1alpha1.EventType(namespace), "evt_1"
		await(create(d), inPhase("Succeeded"))
		Expect(b.stored()).To(ConsistOf(And(
			HaveField("URL", MatchRegexp(`^evt_1(:\w+)?$`)), header("Host", Equal("events."+namespace)), HaveField("Body", HaveSuffix(`"data":{"z":1.0}}`)), verifiedBy(signingKey))))
		Expect(outhook("preview", "billing")).To(HavePrefix("PUBLISH events.example.event on "))

		subscribe("nowhere", "", toBroker(strings.Replace(b.destination(), "events.", "nowhere.", 1)))
		await(deliver("nowhere"), inPhase("Retrying"), notReady("BrokerError"))
		odd := newDelivery("billing", "1")
		odd.Spec.Event.Type = "a..b/c"
		await(create(odd), inPhase("Failed"), notReady("InvalidEvent"))
	})

	It("is guarded", func() {
		network := new(fakeNetwork)
		startOperator(noEgressRules, withNetwork(network))
		await(subscribe("billing", "", toBroker(b.destination())), Or(notReady("DestinationBlocked"), isReady()))
		await(deliver("billing"), Or(notReady("DestinationBlocked"), notReady("DNSError")))
		src := await(newSource("orders", b.source("")), Or(notReady("DestinationBlocked"), notReady("DNSError")))
		Expect(network.dials()).To(BeEmpty())
		if os.Getenv("KAFKA_BROKERS") == "" {
			expectHealth(await(src, notReady("DestinationBlocked")), "Degraded", kstatus.FailedStatus)
		}
	})

	Describe("in the middle of 10,000 messages", long, func() {
		const n = 10_000
		// distinct counts the different ids among requests.
		distinct := func(all []received) int {
			ids := map[string]bool{}
			for _, got := range all {
				ids[got.ID()] = true
			}
			return len(ids)
		}
		restartManager := func(ctx context.Context, manager *cluster.Manager) {
			Expect(manager.Stop(syscall.SIGKILL)).To(MatchError("signal: killed"))
			startManager(ctx, "--publish-bind-address="+manager.PublishAddress)
		}

		It("loses none of them when the operator is killed and the broker restarts", func(ctx SpecContext) {
			// The receiver stops the flow at a third and at two thirds, until the fault has struck.
			gates := []chan struct{}{make(chan struct{}), make(chan struct{})}
			var count atomic.Int32
			r = newReceiver(func(_ http.ResponseWriter, req *http.Request) {
				if third := int(count.Add(1)-1) / (n / 3); third > 0 {
					select {
					case <-gates[min(third, 2)-1]:
					case <-req.Context().Done():
					}
				}
			})
			b.produce(numbered(n))
			manager := startManager(ctx)
			subscribed("billing", r.URL, failuresOnly, waits("1s"), attempts(100), timeout("5s"))
			newSource("orders", b.source(""))

			Eventually(count.Load, "2m", "1ms").Should(BeNumerically(">", n/3))
			restartManager(ctx, manager)
			close(gates[0])
			Eventually(count.Load, "2m", "1ms").Should(BeNumerically(">", 2*(n/3)))
			b.restart()
			close(gates[1])

			Eventually(func() int { return distinct(r.requests()) }, "3m", "500ms").Should(Equal(n))
			payloads := map[string]bool{}
			for _, e := range r.events() {
				payloads[string(e.Data)] = true
			}
			Expect(payloads).To(HaveLen(n))
		})

		It("loses none on the way to the broker either", func(ctx SpecContext) {
			manager := startManager(ctx)
			subscribed("billing", "", toBroker(b.destination()), failuresOnly, waits("1s"), attempts(100), timeout("5s"))
			emitter := must(webhook.NewClient(webhook.ClientOptions{
				URL: "http://" + manager.PublishAddress, Namespace: namespace, TokenFile: tempFile(publisherToken()), RetryFor: 2 * time.Minute,
			}))
			var acknowledged atomic.Int32
			go func() {
				defer GinkgoRecover()
				inParallel(n, func(int) {
					if emitter.Emit(ctx, webhook.Event{Type: namespace}) == nil {
						acknowledged.Add(1)
					}
				})
			}()

			Eventually(acknowledged.Load, "2m", "1ms").Should(BeNumerically(">", n/3))
			restartManager(ctx, manager)
			Eventually(acknowledged.Load, "2m", "1ms").Should(BeNumerically(">", 2*n/3))
			b.restart()
			Expect(acknowledged.Load()).To(BeNumerically("<", n), "the fault came in the middle")
			Eventually(acknowledged.Load, "3m").Should(BeEquivalentTo(n))
			Eventually(func() int { return distinct(b.stored()) }, "3m", "1s").Should(Equal(n))
		})
	})
}
