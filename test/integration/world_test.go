package integration

import (
	"context"
	"fmt"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/fakeclock"
)

// The current spec's surroundings. Each spec has its own namespace, clock and signing key.
var (
	namespace  string
	clk        *fakeclock.Clock
	signingKey string
)

var _ = BeforeEach(func(ctx SpecContext) {
	views = nil
	useDatabase(ctx)
	namespace = newNamespace()
	// An earlier spec's WebhookConfig would be remembered for a day.
	memory := &corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{Namespace: "outhook-system", Name: "outhook-last-config"}}
	Expect(client.IgnoreNotFound(plane.Client.Delete(ctx, memory))).To(Succeed())
	// Off the whole second, where rounding goes wrong.
	clk = fakeclock.New(time.Now().Truncate(time.Second).Add(600 * time.Millisecond))
	signingKey = webhook.GenerateKey()
})

func newNamespace() string {
	GinkgoHelper()
	return create(&corev1.Namespace{ObjectMeta: metav1.ObjectMeta{GenerateName: "spec-"}}).Name
}

func named(name string) metav1.ObjectMeta {
	return metav1.ObjectMeta{Namespace: namespace, Name: name}
}

func create[T client.Object](obj T) T {
	GinkgoHelper()
	if d, isDelivery := client.Object(obj).(*Delivery); isDelivery && inDatabase {
		createRecord(d)
	} else {
		Expect(plane.Client.Create(context.Background(), obj)).To(Succeed())
	}
	catchUp(obj, false)
	return obj
}

func remove(obj client.Object) {
	GinkgoHelper()
	Expect(plane.Client.Delete(context.Background(), obj)).To(Succeed())
	catchUp(obj, true)
}

// latest returns a function for Eventually that reads an object afresh.
func latest[T any, P interface {
	*T
	client.Object
}](obj P) func() (P, error) {
	return func() (P, error) {
		fresh := P(new(T))
		return fresh, read(client.ObjectKeyFromObject(obj), fresh)
	}
}

// await waits until an object matches, and returns it as it then is.
func await[T any, P interface {
	*T
	client.Object
}](obj P, matchers ...OmegaMatcher) (matched P) {
	GinkgoHelper()
	Eventually(func() (_ P, err error) {
		matched, err = latest(obj)()
		return matched, err
	}).Should(And(matchers...))
	catchUp(matched, false)
	return matched
}

// change edits an object with a merge patch.
func change[T client.Object](obj T, edit func(T)) {
	GinkgoHelper()
	before := obj.DeepCopyObject().(client.Object)
	edit(obj)
	target, patch := client.Object(obj), client.MergeFrom(before)
	if d, isDelivery := target.(*Delivery); isDelivery && inDatabase {
		target, patch = recordNamed(d), client.RawPatch(types.MergePatchType, must(patch.Data(d)))
	}
	Expect(plane.Client.Patch(context.Background(), target, patch)).To(Succeed())
	catchUp(target, false)
}

func kubectl(args ...string) string {
	GinkgoHelper()
	return must(tryKubectl("", args...))
}

func tryKubectl(stdin string, args ...string) (string, error) {
	return plane.Kubectl(context.Background(), stdin, append(inStore(args), "--namespace="+namespace)...)
}

// secret returns a labelled Secret with the given keys and values.
func secret(name string, pairs ...string) *corev1.Secret {
	s := &corev1.Secret{ObjectMeta: named(name), Data: map[string][]byte{}}
	s.Labels = map[string]string{v1alpha1.SecretLabel: "true"}
	for pair := range slices.Chunk(pairs, 2) {
		s.Data[pair[0]] = []byte(pair[1])
	}
	return s
}

type (
	Subscription  = v1alpha1.WebhookSubscription
	Delivery      = v1alpha1.WebhookDelivery
	Spec          = v1alpha1.WebhookSubscriptionSpec
	EventType     = v1alpha1.WebhookEventType
	EventTypeSpec = v1alpha1.WebhookEventTypeSpec
)

// subscribe creates a subscription without jitter.
func subscribe(name, url string, edits ...func(*Spec)) *Subscription {
	GinkgoHelper()
	sub := &Subscription{ObjectMeta: named(name)}
	sub.Spec.URL = v1alpha1.HTTPURL(url)
	sub.Spec.Transport.AllowHTTP = true
	sub.Spec.Retry.JitterPercent = new(int32(0))
	for _, edit := range edits {
		edit(&sub.Spec)
	}
	return create(sub)
}

func signedBy(secretName string) func(*Spec) {
	return func(s *Spec) {
		s.Signing = &v1alpha1.Signing{SecretRef: v1alpha1.SigningSecretRef{Name: v1alpha1.ObjectName(secretName)}}
	}
}

// signed creates a Secret with the spec's signing key, and refers to it.
func signed(s *Spec) {
	GinkgoHelper()
	key := secret("key", "signing-key", signingKey)
	Expect(client.IgnoreAlreadyExists(plane.Client.Create(context.Background(), key))).To(Succeed())
	catchUp(key, false)
	signedBy("key")(s)
}

func waits(schedule ...v1alpha1.Duration) func(*Spec) {
	return func(s *Spec) { s.Retry.Schedule = schedule }
}

func attempts(n int32) func(*Spec) { return func(s *Spec) { s.Retry.MaxAttempts = n } }

func timeout(d v1alpha1.Duration) func(*Spec) { return func(s *Spec) { s.Timeout = d } }

func suspended(s *Spec) { s.Suspend = true }

func newDelivery(sub, data string) *Delivery {
	return &Delivery{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, GenerateName: "d-"},
		Spec: v1alpha1.WebhookDeliverySpec{
			Subscription: v1alpha1.ObjectName(sub),
			Event:        v1alpha1.Event{Type: "order.created", DataJSON: data},
		},
	}
}

// deliver creates a delivery by hand.
func deliver(sub string) *Delivery {
	GinkgoHelper()
	return create(newDelivery(sub, `{"total":250}`))
}

func deliverMany(sub string, n int) {
	GinkgoHelper()
	inParallel(n, func(int) { deliver(sub) })
}

func inParallel(n int, do func(int)) {
	var group errgroup.Group
	group.SetLimit(16)
	for i := range n {
		group.Go(func() error {
			defer GinkgoRecover()
			do(i)
			return nil
		})
	}
	Expect(group.Wait()).To(Succeed())
}

func deliveries(opts ...client.ListOption) []Delivery {
	GinkgoHelper()
	if inDatabase {
		return records(opts...)
	}
	return webhookDeliveries(opts...)
}

func deliveriesIn(phase v1alpha1.Phase) func() []Delivery {
	return func() []Delivery { return deliveries(client.MatchingFields{"status.phase": string(phase)}) }
}

func kubernetesEvents() []eventsv1.Event {
	GinkgoHelper()
	var list eventsv1.EventList
	Expect(plane.Client.List(context.Background(), &list, client.InNamespace(namespace))).To(Succeed())
	return list.Items
}

func inPhase(phase v1alpha1.Phase) OmegaMatcher { return HaveField("Status.Phase", phase) }

func afterAttempts(n int) OmegaMatcher { return HaveField("Status.AttemptCount", int32(n)) }

func hasCondition(conditionType string, status metav1.ConditionStatus, reason string, inMessage ...string) OmegaMatcher {
	matchers := []OmegaMatcher{HaveField("Type", conditionType), HaveField("Status", status), HaveField("Reason", reason)}
	for _, part := range inMessage {
		matchers = append(matchers, HaveField("Message", ContainSubstring(part)))
	}
	return HaveField("Status.Conditions", ContainElement(And(matchers...)))
}

func isReady() OmegaMatcher { return hasCondition("Ready", "True", "Configured") }

func notReady(reason string, inMessage ...string) OmegaMatcher {
	return hasCondition("Ready", "False", reason, inMessage...)
}

func stalled(reason string) OmegaMatcher { return hasCondition("Stalled", "True", reason) }

func notStalled() OmegaMatcher {
	return HaveField("Status.Conditions", Not(ContainElement(HaveField("Type", "Stalled"))))
}

// retryNow waits for a delivery to fail the given attempt, and moves the clock to its retry.
func retryNow(d *Delivery, failedAttempt int) {
	GinkgoHelper()
	clk.Set(await(d, inPhase("Retrying"), afterAttempts(failedAttempt)).Status.NextRetryAt.Time)
}

// with sets the fields that a piece of YAML has.
func with(spec string, args ...any) func(*Spec) {
	return func(s *Spec) {
		GinkgoHelper()
		Expect(yaml.UnmarshalStrict(fmt.Appendf(nil, "{"+spec+"}", args...), s)).To(Succeed())
	}
}
