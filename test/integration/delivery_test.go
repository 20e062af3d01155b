package integration

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

var _ = inEitherStore("A delivery", func() {
	var op *runningOperator
	BeforeEach(func() { op = startOperator() })

	It("is signed so that the Standard Webhooks library accepts it, and carries the publisher's bytes", func() {
		r := newReceiver()
		subscribe("billing", r.URL+"/hook?x=1", signed)
		d := newDelivery("billing", "{\"z\": 1.0,\r\n \"a\": 12345678901234567890123, \"h\": \"<é&> \\u00e9\", \"n\": null}")
		d.Spec.Event.ID, d.Spec.Event.Time = "evt_1", "2026-01-15T11:30:00.25+01:00"

		done := await(create(d), inPhase("Succeeded"), afterAttempts(1), hasCondition("Ready", "True", "Delivered"))
		Expect(done.Status.LastStatusCode).To(BeEquivalentTo(200))
		Expect(done.Status.DeliveredAt).To(And(Not(BeNil()), Equal(done.Status.CompletedAt)))
		Expect(done.Status.Attempts).To(ConsistOf(And(HaveField("Reason", "Delivered"), HaveField("TriggeredBy", "schedule"))))
		Expect(done.Generation).To(BeEquivalentTo(1))
		Expect(done.Finalizers).To(BeEmpty())
		Expect(done.OwnerReferences).To(BeEmpty())

		Expect(r.requests()).To(ConsistOf(verifiedBy(signingKey)))
		Expect(r.first()).NotTo(verifiedBy(webhook.GenerateKey()))
		Expect(r.first().Body).To(Equal(`{"id":"evt_1","type":"order.created","timestamp":"2026-01-15T10:30:00.25Z",` +
			`"data":{"z":1.0,"a":12345678901234567890123,"h":"<é&> \u00e9","n":null}}`))
		Expect(r.first().URL).To(Equal("/hook?x=1"))
		Expect(r.first().Header.Get("Content-Type")).To(Equal("application/json"))
		Expect(r.first().Header.Get("User-Agent")).To(HavePrefix("Outhook/"))
		Consistently(kubernetesEvents).Should(Not(ContainElement(HaveField("Regarding.Kind", "WebhookDelivery"))))
	})

	inKubernetesOnly(func() {
		It("sends embedded data without the API server's escapes, and keeps its id when it is created again", func() {
			r := newReceiver()
			subscribe("billing", r.URL)
			const manifest = `{apiVersion: outhook.dev/v1alpha1, kind: WebhookDelivery, metadata: {name: %s},
spec: {subscription: billing, event: {type: a, data: {h: '<é&>\u003c'}}}}`
			for _, name := range []string{"one", "one", "two"} {
				must(tryKubectl(fmt.Sprintf(manifest, name), "apply", "-f-"))
				kubectl("wait", "--for=condition=Ready", "whd/"+name)
				Expect(kubectl("get", "whd", name, "-o=jsonpath={.status.eventID}")).To(Equal(r.ids()[len(r.ids())-1]))
				kubectl("delete", "whd", name)
			}
			Expect(r.first().Body).To(HaveSuffix(`"data":{"h":"<é&>\\u003c"}}`))
			Expect(r.first().Header).NotTo(HaveKey("Webhook-Signature"))
			Expect(r.ids()[0]).To(And(MatchRegexp(`^evt_[0-9a-f]{32}$`), Equal(r.ids()[1]), Not(Equal(r.ids()[2]))))
		})
	})

	It("waits each wait of the default schedule, never less, and is a dead letter after attempt 10", func() {
		r := newReceiver(status(503))
		subscribe("billing", r.URL, func(s *Spec) { s.Retry.JitterPercent = nil })
		d := deliver("billing")

		for i, wait := range []time.Duration{1, 5, 15, 60, 4 * 60, 12 * 60, 24 * 60, 48 * 60, 72 * 60} {
			wait *= time.Minute
			retryAt := await(d, inPhase("Retrying"), afterAttempts(i+1)).Status.NextRetryAt.Time
			Expect(retryAt.Sub(clk.Now())).To(And(BeNumerically(">=", wait), BeNumerically("<", wait+wait/10+time.Second)))

			clk.Set(retryAt.Add(-time.Millisecond))
			touch(d)
			Consistently(r.requests, "100ms").Should(HaveLen(i + 1))
			clk.Set(retryAt)
		}

		dead := await(d, inPhase("DeadLetter"), afterAttempts(10), stalled("AttemptsExhausted"))
		Expect(dead.Status.NextRetryAt).To(BeNil())
		Expect(dead.Status.DeliveredAt).To(BeNil())
		Expect(dead.Status.CompletedAt).NotTo(BeNil())
		Expect(r.requests()).To(And(HaveLen(10), HaveEach(HaveField("Body", r.first().Body))))
		Expect(r.requests()[9].Header.Get("webhook-timestamp")).To(Equal(strconv.FormatInt(clk.Now().Unix(), 10)))
		Eventually(kubernetesEvents).Should(ContainElement(And(HaveField("Reason", "DeadLetter"), HaveField("Regarding.Name", d.Name))))
		Expect(op.metrics()).To(ContainSubstring(`outhook_dead_letters_total{namespace=%q,subscription="billing"} 1`, namespace))
	})

	It("repeats the last wait, and keeps the latest 20 attempts", func() {
		subscribe("billing", newReceiver(status(500)).URL, waits("1s", "1d"), attempts(22), with("autoDisable: {never: true}"))
		d := deliver("billing")
		for attempt := 1; attempt < 22; attempt++ {
			retryNow(d, attempt)
		}
		history := await(d, inPhase("DeadLetter")).Status.Attempts
		Expect(history).To(HaveLen(20))
		Expect(history[0].Number).To(BeEquivalentTo(3))
		Expect(history[19].StartedAt.Sub(history[18].StartedAt.Time)).To(Equal(24 * time.Hour))
	})

	DescribeTable("takes Retry-After as a floor",
		func(header func() string, want time.Duration) {
			subscribe("billing", newReceiver(answer(429, "", "Retry-After", header())).URL, waits("10s"))
			retryAt := await(deliver("billing"), inPhase("Retrying")).Status.NextRetryAt
			Expect(retryAt.Sub(clk.Now())).To(And(BeNumerically(">=", want), BeNumerically("<", want+time.Second)))
		},
		Entry("in seconds", func() string { return "120" }, 2*time.Minute),
		Entry("as a date", func() string { return clk.Now().Add(time.Hour + time.Second).UTC().Format(http.TimeFormat) }, time.Hour),
		Entry("up to 24 hours", func() string { return "99999999999999999999" }, 24*time.Hour),
		Entry("that does not shorten a wait", func() string { return "1" }, 10*time.Second),
	)

	DescribeTable("ends as its answer says",
		func(code int, policy v1alpha1.ClientErrorPolicy, want v1alpha1.Phase) {
			subscribe("billing", newReceiver(status(code)).URL, func(s *Spec) { s.Retry.ClientErrors = policy })
			await(deliver("billing"), inPhase(want), afterAttempts(1), HaveField("Status.LastStatusCode", int32(code)))
		},
		EntryDescription("%d with clientErrors %q is %s"),
		Entry(nil, 204, v1alpha1.ClientErrorPolicy(""), v1alpha1.PhaseSucceeded),
		Entry(nil, 404, v1alpha1.ClientErrorPolicy(""), v1alpha1.PhaseRetrying),
		Entry(nil, 404, v1alpha1.ClientErrorsFail, v1alpha1.PhaseFailed),
		Entry(nil, 429, v1alpha1.ClientErrorsFail, v1alpha1.PhaseRetrying),
		Entry(nil, 410, v1alpha1.ClientErrorsRetry, v1alpha1.PhaseFailed),
	)

	It("does not follow a redirect", func() {
		target := newReceiver()
		subscribe("billing", newReceiver(answer(307, "", "Location", target.URL)).URL)
		await(deliver("billing"), inPhase("Retrying"), notReady("Redirect", "307"))
		Expect(target.opened.Load()).To(BeZero())
	})

	It("names each kind of network failure, and retries it", func() {
		hanging, _ := hang()
		untrusted := newUnstartedReceiver()
		untrusted.StartTLS()
		for reason, url := range map[string]string{
			"DNSError":        "https://nowhere.test",
			"ConnectionError": "http://" + cluster.FreeAddress(),
			"TLSError":        untrusted.URL,
			"Timeout":         newReceiver(hanging).URL,
		} {
			name := strings.ToLower(reason)
			subscribe(name, url, timeout("1s"))
			await(deliver(name), inPhase("Retrying"), notReady(reason))
		}
	})

	It("reads only the start of an endless response, and keeps 1 KiB of it as clean text", func() {
		subscribe("billing", newReceiver(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusInternalServerError)
			for _, err := io.WriteString(w, "oops\x00\xff\x1b[2J\n"); err == nil; {
				_, err = io.WriteString(w, strings.Repeat("é", 4096))
			}
		}).URL, timeout("5m"))
		excerpt := await(deliver("billing"), inPhase("Retrying"), notReady("HTTPError")).Status.Attempts[0].ResponseExcerpt
		Expect(excerpt).To(HavePrefix("oops\ufffd\ufffd\ufffd[2J éé"))
		Expect(len(excerpt)).To(BeNumerically("~", 1023, 1))
	})

	It("succeeds on a 2xx whose body is broken or never ends", func() {
		hanging, _ := hang()
		subscribe("short", newReceiver(answer(200, "x", "Content-Length", "100")).URL)
		subscribe("stuck", newReceiver(func(w http.ResponseWriter, req *http.Request) {
			_ = http.NewResponseController(w).Flush()
			hanging(w, req)
		}).URL, timeout("1s"))
		await(deliver("short"), inPhase("Succeeded"))
		await(deliver("stuck"), inPhase("Succeeded"))
	})

	inKubernetesOnly(func() {
		DescribeTable("fails with the cause, and sends nothing, if its data is",
			func(data, cause string) {
				r := newReceiver()
				subscribe("billing", r.URL)
				await(create(newDelivery("billing", data)), inPhase("Failed"), stalled("InvalidEvent"), notReady("InvalidEvent", "spec.event.dataJSON", cause))
				Expect(r.requests()).To(BeEmpty())
			},
			Entry("not JSON", "{\n\"a\": nope}", "line 2, column 7"),
			Entry("two values", `{} {}`, "after top-level value"),
			Entry("nested too deeply", strings.Repeat("[", 65)+strings.Repeat("]", 65), "limit of 64"),
			Entry("too large in bytes, though not in characters", `"`+strings.Repeat("é", 140_000)+`"`, "256 KiB"),
		)
	})

	It("is sent once its subscription and Secret exist, whatever the order", func() {
		r := newReceiver()
		d := await(deliver("billing"), inPhase("Pending"), notReady("SubscriptionNotFound"))
		subscribe("billing", r.URL, signedBy("key"))
		await(d, inPhase("Pending"), notReady("SecretNotFound"), afterAttempts(0), notStalled())
		create(secret("key", "signing-key", signingKey))
		await(d, inPhase("Succeeded"), afterAttempts(1))
		Expect(r.requests()).To(ConsistOf(verifiedBy(signingKey)))
	})

	It("fails after 24 hours without a subscription", func() {
		d := await(deliver("billing"), notReady("SubscriptionNotFound"))
		clk.Advance(24*time.Hour - time.Millisecond)
		Consistently(latest(d)).Should(inPhase("Pending"))
		clk.Advance(time.Second)
		await(d, inPhase("Failed"), stalled("SubscriptionNotFound"), afterAttempts(0))
	})

	It("waits while its subscription is suspended, and uses up no attempt", func() {
		r := newReceiver(status(500), status(200))
		sub := subscribe("billing", r.URL, attempts(2))
		d := await(deliver("billing"), inPhase("Retrying"))
		change(sub, func(s *Subscription) { s.Spec.Suspend = true })
		await(deliver("billing"), notReady("Suspended"))
		clk.Advance(30 * 24 * time.Hour)
		await(d, inPhase("Pending"), notReady("Suspended"), afterAttempts(1))

		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(2))
		Expect(r.requests()).To(HaveLen(3))
	})

	It("shows in kubectl's columns, and is found by its selectable fields", func() {
		subscribe("billing", newReceiver(status(503)).URL)
		d := newDelivery("billing", "1")
		d.Spec.Event.ID = "evt_7"
		await(create(d), inPhase("Retrying"))
		deliver("other")

		Expect(kubectl("get", "webhookdeliveries", "--field-selector",
			"spec.subscription=billing,spec.event.type=order.created,spec.event.id=evt_7,status.phase=Retrying")).To(MatchRegexp(
			`^NAME +SUBSCRIPTION +EVENT +PHASE +ATTEMPTS +CODE +NEXT RETRY +AGE\n\S+ +billing +order.created +Retrying +1 +503 +20\S+Z +\d+s\n$`))
	})
})
