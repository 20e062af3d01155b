package integration

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/pkg/webhook"
)

func array(events ...string) string { return "[" + strings.Join(events, ",\n") + "]" }

// withResults matches the answer to a batch. Each event is written as its status and its deliveries' outcomes.
func withResults(code int, results ...string) OmegaMatcher {
	return And(HaveField("Code", code), WithTransform(func(r reply) (got []string) {
		for _, e := range r.Events {
			result := fmt.Sprint(e.Status)
			for _, d := range e.Deliveries {
				result += " " + string(d.Outcome)
			}
			got = append(got, result)
		}
		return got
	}, HaveExactElements(results)))
}

var _ = inEitherStore("A batch", func() {
	var a app
	var r *receiver
	BeforeEach(func() { a, r = newApp(startOperator()), newReceiver() })
	client := func(retryFor time.Duration) *webhook.Client {
		return must(webhook.NewClient(webhook.ClientOptions{URL: a.url, Namespace: namespace, TokenFile: tempFile(a.token), RetryFor: retryFor}))
	}

	It("is the same events in each form, and each has its own outcome", func() {
		subscribed("billing", r.URL, wanting("door.*"))
		events := []string{structured(opened("/door/a")), structured(opened("/door/b")), structured(opened("/door/a")), `{"specversion":"1.0","id":"2","source":"/","type":"a"}`}
		Expect(a.post(array(events...))).To(withResults(202, "202 Created", "202 Created", "202 Duplicate", "202"))
		for _, form := range [][]string{
			{utf16LE(" \r\n" + array(events...))},
			{array(events...), "Content-Type", "application/cloudevents-batch+json; charset=utf-8"},
			{strings.Join(events, "\r\n\r\n"), "Content-Type", "application/x-ndjson"},
			{"\ufeff" + strings.Join(events, "\n") + "\n", "Content-Type", "application/jsonl"},
		} {
			Expect(a.post(form[0], form[1:]...)).To(withResults(202, "202 Duplicate", "202 Duplicate", "202 Duplicate", "202"))
		}
		Expect(a.post("[ ]", "Content-Type", "application/cloudevents-batch+json")).To(withResults(202))
		Expect(strings.Count(outhook("publish", tempFile(array(events...))), "Duplicate")).To(Equal(3))
		Expect(deliveries()).To(HaveLen(2))
	})

	It("is refused whole for one bad event, which is named", func() {
		subscribed("billing", r.URL)
		const good = `{"type":"a","id":"good"}`
		Expect(a.post(`{"type":"a","id":"known"}`)).To(accepted("billing Created"))
		Eventually(func() reply { return a.post(array(`{"type":"b","id":"known"}`)) }).Should(refusedWith(409, "nothing was published"))
		for bad, want := range map[string]OmegaMatcher{
			`  {"type":"a","payload":1}`: refusedWith(400, "event 2", "line 2, column 15"),
			`{"type":"a"`:                refusedWith(400, "invalid JSON", "line 2"),
			`7`:                          refusedWith(400, "event 2", "must be a JSON object"),
			`{"type":"a b"}`:             refusedWith(422, "event 2, on line 2"),
			`{"type":"outhook.test"}`:    refusedWith(422, "event 2, on line 2"),
			`{"type":"b","id":"good"}`:   refusedWith(409, "event 2", "event 1 has it too"),
			`{"type":"a","id":"good","time":"2026-01-15T10:30:00Z"}`:     refusedWith(409, "event 1 has it too"),
			`{"type":"b","id":"known"}`:                                  refusedWith(409, "event 2"),
			`{"type":"a","data":"` + strings.Repeat("x", 256<<10) + `"}`: refusedWith(413, "event 2", "256 KiB"),
		} {
			Expect(a.post(array(good, bad))).To(And(want, refusedWith(a.post(array(good, bad)).Code, "nothing was published")))
		}
		Expect(tryOuthook(array(good, `{"type":"b","id":"good"}`), "publish")).To(failsWith("nothing was published", "event 2"))
		Expect(deliveries()).To(HaveLen(1))
	})

	It("may have 1,000 events and 4 MiB, and no more", func() {
		subscribed("billing", r.URL, failuresOnly)
		event := `{"type":"a","data":"` + strings.Repeat("x", 4000) + `"}`
		Expect(a.post(array(numbered(1001)...))).To(refusedWith(413, "1000 events"))
		tooLarge := array(slices.Repeat([]string{strings.Replace(event, "x", strings.Repeat("x", 200), 1)}, 1000)...)
		Expect(send(a.request(io.MultiReader(strings.NewReader(tooLarge))))).To(refusedWith(413, "4 MiB"))
		Expect(r.requests()).To(BeEmpty())

		Expect(a.post(array(slices.Repeat([]string{event}, 1000)...))).To(And(HaveField("Code", 202), HaveField("Events", HaveLen(1000))))
		Eventually(r.requests).Should(HaveLen(1000))
	})

	It("keeps its order for FIFO, also across a refusal, and the client completes it", func(ctx SpecContext) {
		sub := subscribed("billing", r.URL, suspended, with("ordering: FIFO, backlog: {limit: 20}, events: [a]"))
		other := newReceiver()
		subscribed("other", other.URL, failuresOnly, wanting("b"))
		events := []webhook.Event{{Type: "b"}}
		var ids []string
		for i := range 30 {
			ids = append(ids, fmt.Sprint(i))
			events = append(events, webhook.Event{ID: ids[i], Type: "a"})
		}

		done := make(chan []webhook.Result, 1)
		go func() {
			defer GinkgoRecover()
			done <- must(client(time.Minute).PublishBatch(ctx, events))
		}()
		await(sub, hasCondition("Limited", "True", "BacklogFull"))
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(done).Should(Receive(And(HaveLen(31), HaveEach(HaveField("Status", 202)))))
		Eventually(r.ids).Should(Equal(ids))
		Expect(other.requests()).To(HaveLen(1), "an event that was accepted is not sent again")
	})

	It("is answered 429 if any event has to be tried again", func(ctx SpecContext) {
		subscribed("billing", r.URL, suspended, with("ordering: FIFO, backlog: {limit: 1}, events: [a]"))
		got := a.post(array(`{"type":"a"}`, `{"type":"a"}`, `{"type":"b"}`, `{"type":"a"}`))
		Expect(got).To(And(withResults(429, "202 Created", "429", "202", "429"), refusedWith(429, "2 of 4 events", "backlog.limit")))
		Expect(got.Events).To(HaveEach(HaveField("ID", HavePrefix("evt_"))))
		Expect(got.Events[3].Detail).To(ContainSubstring("behind event 2"))

		results, err := client(-1).PublishBatch(ctx, []webhook.Event{{Type: "b"}, {Type: "a"}})
		Expect(err).To(MatchError(ContainSubstring("backlog.limit")))
		Expect(results).To(HaveExactElements(HaveField("Status", 202), HaveField("Status", 429)))
	})

	It("starts no event once its time is up", func() {
		subscribed("billing", newReceiver(func(http.ResponseWriter, *http.Request) { clk.Advance(time.Second) }).URL, failuresOnly)
		got := a.post(array(numbered(100)...))
		Expect(got).To(refusedWith(503, "ran out of time"))
		Expect(got.Events).To(And(HaveLen(100), ContainElement(HaveField("Status", 202))))
		Expect(got.Events[99]).To(HaveField("Status", 503))
	})
})
