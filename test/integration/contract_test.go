package integration

import (
	"context"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/client/apiutil"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/kubernetes"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cached"
)

var _ = Describe("A store in Kubernetes", func() { storeContract(runKubernetesStore) })

var _ = Describe("A store in the database", withDatabase, func() { storeContract(runDatabaseStore) })

// runKubernetesStore has the operator's own permissions.
func runKubernetesStore(ctx context.Context, subscriptions client.Reader, changed func(store.Key)) store.Store {
	cfg, scheme, access := config.BuiltIn(), plane.Client.Scheme(), rest.CopyConfig(managerConfig)
	access.QPS = -1
	s := kubernetes.New(kubernetes.Options{
		Client: must(client.NewWithWatch(access, client.Options{Scheme: scheme})), Cache: subscriptions,
		REST:   must(apiutil.RESTClientForGVK(v1alpha1.GroupVersion.WithKind("WebhookDelivery"), false, false, access, serializer.NewCodecFactory(scheme), must(rest.HTTPClientFor(access)))),
		Writes: kube.NewWrites(8), Config: func(context.Context) *config.Config { return &cfg }, Clock: clk, Metrics: metrics.New(prometheus.NewRegistry()), Changed: changed,
	}, inventory.New(clk, time.Minute))
	watcher := kubernetes.NewWatcher(s, []string{namespace})
	go func() { _ = watcher.Run(ctx) }()
	Eventually(watcher.Synced).Should(BeTrue())
	return s
}

func runDatabaseStore(ctx context.Context, subscriptions client.Reader, changed func(store.Key)) store.Store {
	s := newDatabaseStore(20*time.Millisecond, changed, subscriptions)
	s.ReplaceNamespace(nil, metadataOfNamespace(namespace))
	go s.Run(ctx)
	Eventually(s.Loaded).Should(BeTrue())
	return s
}

// storeContract describes what the engine needs of every store.
func storeContract(run func(context.Context, client.Reader, func(store.Key)) store.Store) {
	const payload = `{"b": 1.0, "a": "<é>"}`
	var (
		ctx     context.Context
		s       store.Store
		sub     *Subscription
		outlook store.Outlook
		changes chan store.Key
	)
	policy := delivery.Policy{Schedule: []time.Duration{time.Hour}, MaxAttempts: 2}
	BeforeEach(func() {
		var stop context.CancelFunc
		ctx, stop = context.WithCancel(context.Background())
		DeferCleanup(stop)
		sub = &Subscription{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "billing", UID: "1", Generation: 1}}
		outlook = store.Outlook{
			Situation: delivery.Situation{Subscription: sub, Policy: &policy}, Limits: dispatch.Limits{Epoch: 1}, Leading: true, OtherHead: store.NoHead,
			Busy: func(types.UID) bool { return false },
		}
		told := make(chan store.Key, 1000)
		changes, s = told, run(ctx, &cached.Objects{sub}, func(key store.Key) { told <- key })
	})

	key := func() store.Key { return s.KeyOf(client.ObjectKeyFromObject(sub)) }
	counts := func() v1alpha1.DeliveryCounts {
		n, _ := s.Counts(key())
		return n
	}
	order := func(id string) webhook.Event {
		return webhook.Event{ID: id, Type: "order.created", Data: []byte(payload)}
	}
	offer := func(e webhook.Event) (store.Accepted, error) {
		return s.Accept(ctx, store.New{Subscription: sub, Event: store.NewEvent(e, clk.Now())})
	}
	// accept returns once the store counts the new delivery. claim may be nil.
	accept := func(id string, claim func() time.Time) *delivery.Delivery {
		GinkgoHelper()
		before := counts().Backlog()
		accepted := must(s.Accept(ctx, store.New{Subscription: sub, Event: store.NewEvent(order(id), clk.Now()), Claim: claim}))
		Expect(accepted.Outcome).To(Equal(webhook.Created))
		Eventually(func() int64 { return counts().Backlog() }).Should(Equal(before + 1))
		return accepted.Created
	}
	forAMinute := func() time.Time { return delivery.ClaimExpiry(clk.Now(), 30*time.Second) }
	ended := func(code int) delivery.EndedAttempt {
		reason := map[bool]string{true: v1alpha1.ReasonDelivered, false: v1alpha1.ReasonHTTPError}[code == 200]
		return delivery.EndedAttempt{Number: 1, Subscription: sub, Policy: policy, Result: delivery.Result{Reason: reason, StatusCode: code}, EndedAt: clk.Now()}
	}
	// attempted returns once the store counts the outcome of a first attempt.
	attempted := func(id string, code int) *delivery.Delivery {
		GinkgoHelper()
		written := must(s.Record(ctx, accept(id, forAMinute), ended(code)))
		Eventually(counts).Should(HaveField("InFlight", BeZero()))
		return written
	}
	// toSend returns the jobs that the store hands out now, and that are to send. It gives the others back.
	toSend := func() (jobs []store.Job) {
		outlook.Now = clk.Now()
		for _, job := range must(s.Due(ctx, key(), outlook)).Jobs {
			if job.Planned.Action == delivery.Send {
				jobs = append(jobs, job)
			} else if job.Start() {
				job.Finish(store.Undone, dispatch.Unknown)
			}
		}
		return jobs
	}
	sends := func(all ...*delivery.Delivery) OmegaMatcher {
		var each []any
		for _, d := range all {
			each = append(each, HaveField("Planned.Situation.Delivery.Name", d.Name))
		}
		return ConsistOf(each...)
	}

	It("keeps the publisher's bytes, counts the delivery, and tells of it", func() {
		d := accept("1", nil)
		Expect(s.Read(ctx, d)).To(And(inPhase("Pending"), HaveField("Event.Data", BeEquivalentTo(payload)), HaveField("Name", delivery.Name("billing", "1"))))
		Expect(counts()).To(Equal(v1alpha1.DeliveryCounts{Pending: 1}))
		Expect(s.Keys()).To(ConsistOf(key()))
		Eventually(changes).Should(Receive(Equal(key())))
		Expect(s.Unknown(sub)).To(BeFalse())
		Expect(s.Problem()).To(BeZero())
	})

	DescribeTable("compares an event with the one that has its id",
		func(edit func(*webhook.Event), match store.Match, conflicts bool) {
			accept("1", nil)
			e := order("1")
			edit(&e)
			clk.Advance(time.Second)
			Expect(s.Compare(ctx, namespace, order("2"), e)).To(HaveExactElements(store.NotOnRecord, match))
			found, findErr := s.Find(ctx, sub, store.NewEvent(e, clk.Now()))
			accepted, acceptErr := offer(e)
			if conflicts {
				Expect([]error{findErr, acceptErr}).To(HaveEach(MatchError(store.ErrConflict)))
			} else {
				Expect([]store.Accepted{must(found, findErr), must(accepted, acceptErr)}).To(HaveEach(store.Accepted{Outcome: webhook.Duplicate}))
			}
			Expect(counts().Backlog()).To(BeEquivalentTo(1))
		},
		Entry("that is the same", func(*webhook.Event) {}, store.SameContent, false),
		Entry("that has other white space", func(e *webhook.Event) { e.Data = []byte(`{"b":1.0,"a":"<é>"}`) }, store.SameContent, false),
		Entry("that has other data", func(e *webhook.Event) { e.Data = []byte(`{}`) }, store.OtherContent, true),
		Entry("that has another type", func(e *webhook.Event) { e.Type = "order.paid" }, store.OtherContent, true),
		Entry("that its publisher gives another time", func(e *webhook.Event) { e.Time = time.Unix(1, 0) }, store.SameContent, true),
	)

	It("gives a second subscription its own delivery of a known event", func() {
		accept("1", nil)
		sub = &Subscription{ObjectMeta: named("shipping")}
		clk.Advance(time.Second)
		Expect(s.Find(ctx, sub, store.NewEvent(order("1"), clk.Now()))).To(BeZero())
		Expect(s.Read(ctx, accept("1", nil))).To(HaveField("Event.Data", BeEquivalentTo(payload)))
	})

	It("refuses a new event past backlog.limit, but not a known one, and has room again after an outcome", func() {
		sub.Spec.Backlog.Limit = 1
		cfg := config.BuiltIn()
		Expect(s.Limited(sub, &cfg)).To(BeZero())
		d := accept("1", forAMinute)
		Expect(offer(order("2"))).Error().To(HaveField("Reason", v1alpha1.ReasonBacklogFull))
		Expect(s.Limited(sub, &cfg)).To(HaveField("Reason", v1alpha1.ReasonBacklogFull))
		Expect(offer(order("1"))).To(HaveField("Outcome", webhook.Duplicate))

		must(s.Record(ctx, d, ended(200)))
		Eventually(counts).Should(Equal(v1alpha1.DeliveryCounts{Succeeded: 1}))
		Expect(offer(order("2"))).To(HaveField("Outcome", webhook.Created))
	})

	It("gives an attempt to one of many who claim it, with the payload", func() {
		d, claims := accept("1", nil), make(chan *delivery.Delivery, 8)
		inParallel(8, func(int) {
			claimed, err := s.Update(ctx, d, sub, func() v1alpha1.WebhookDeliveryStatus { return delivery.Claim(d, sub, "", forAMinute(), clk.Now()) })
			if !apierrors.IsConflict(err) {
				claims <- must(claimed, err)
			}
		})
		Expect(claims).To(And(HaveLen(1), Receive(And(inPhase("InFlight"), HaveField("Event.Data", BeEquivalentTo(payload))))))
	})

	It("records an outcome once, and only on the latest version", func() {
		claimed := accept("1", forAMinute)
		Expect(claimed).To(And(inPhase("InFlight"), afterAttempts(1)))
		Expect(s.Record(ctx, claimed, ended(503))).To(inPhase("Retrying"))
		Expect(s.Record(ctx, claimed, ended(200))).Error().To(Satisfy(apierrors.IsConflict))
		stored := must(s.Read(ctx, claimed))
		Expect(stored).To(And(inPhase("Retrying"), HaveField("Event.Data", BeEquivalentTo(payload))))
		Expect(s.Record(ctx, stored, ended(200))).To(BeNil())
	})

	It("hands a delivery out once, and again if its task is left undone", func() {
		d := accept("1", nil)
		// News of it that came later would have it planned again.
		Eventually(changes).Should(Receive())
		jobs := toSend()
		Expect(jobs).To(sends(d))
		Expect(jobs[0].Start()).To(BeTrue())
		Expect(jobs[0].Plan(outlook)).To(And(HaveField("Action", delivery.Send), HaveField("Size", BeNumerically(">=", len(payload)))))
		Expect(toSend()).To(BeEmpty())
		jobs[0].Finish(store.Undone, dispatch.Unknown)
		Expect(toSend()).To(sends(d))
	})

	It("hands a retry out when its time has come, and says how late it then is", func() {
		d := attempted("1", 503)
		clk.Set(d.Status.NextRetryAt.Add(-time.Millisecond))
		Consistently(toSend).Should(BeEmpty())
		Expect(s.Overdue(key().NamespacedName)).To(BeZero())
		clk.Set(d.Status.NextRetryAt.Add(time.Minute))
		Eventually(toSend).Should(sends(d))
		Expect(s.Overdue(key().NamespacedName)).To(Equal(time.Minute))
	})

	It("hands a claim out when it has expired, to be recorded as interrupted", func() {
		d := accept("1", forAMinute)
		due := func() []store.Job { outlook.Now = clk.Now(); return must(s.Due(ctx, key(), outlook)).Jobs }
		Consistently(due).Should(BeEmpty())
		clk.Set(d.Status.ClaimExpiresAt.Time)
		Eventually(due).Should(ConsistOf(HaveField("Planned.Status.Attempts", ConsistOf(HaveField("Reason", "Interrupted")))))
	})

	It("hands nothing out to send while the subscription is blocked, and everything when that ends", func() {
		first, second := accept("1", nil), accept("2", nil)
		outlook.Policy, outlook.Blocked = nil, condition.Problemf(v1alpha1.ReasonSuspended, "it is suspended")
		Expect(toSend()).To(BeEmpty())
		outlook.Policy, outlook.Blocked = &policy, nil
		Expect(toSend()).To(sends(first, second))
	})

	It("hands out only the head of a FIFO line, once no other store has one before it", func() {
		sub.Spec.Ordering, outlook.OtherHead = v1alpha1.OrderingFIFO, store.UnknownHead
		Expect(s.Head(key().NamespacedName)).To(Equal(store.NoHead))
		head := accept("b", nil)
		accept("a", nil)
		s.Refresh(ctx, key().NamespacedName)
		Expect(s.Head(key().NamespacedName).Before(store.NoHead)).To(BeTrue())
		Expect(toSend()).To(BeEmpty())
		outlook.OtherHead = store.NoHead
		Expect(toSend()).To(sends(head))
	})

	It("prunes the oldest past a limit, and the rest past their TTL, but never what is unfinished", func() {
		sub.Spec.History = v1alpha1.History{SucceededLimit: new(int32(1)), SucceededTTL: "1h"}
		oldest := attempted("1", 200)
		clk.Advance(time.Second)
		attempted("2", 200)
		accept("3", nil)
		go func(s store.Store, ctx context.Context) { _ = s.Prune(ctx) }(s, ctx)
		Eventually(counts).Should(Equal(v1alpha1.DeliveryCounts{Succeeded: 1, Pending: 1}))
		Expect(s.Read(ctx, oldest)).Error().To(Satisfy(apierrors.IsNotFound))
		clk.Advance(2 * time.Hour)
		Eventually(counts).Should(Equal(v1alpha1.DeliveryCounts{Pending: 1}))
	})
}
