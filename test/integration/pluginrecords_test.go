package integration

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	"k8s.io/apimachinery/pkg/types"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = describeRecords("kubectl outhook with a database", func() {
	var a app
	BeforeEach(func() {
		installed("cmd/kubectl-outhook")
		a = newApp(startOperator())
	})

	It("publishes, waits, tests and reports across both stores", func() {
		r := newReceiver()
		subscribed("billing", r.URL)
		subscribed("plain", r.URL, inKubernetes)
		kubectl("create", "rolebinding", "editor", "--clusterrole=outhook-editor", "--user=ada")
		Expect(outhook("publish", "--type=a", "--id=1", `--data={"z":1.0,"h":"<&>"}`, "--wait", "--as=ada")).
			To(And(ContainSubstring("1 for billing: Created"), ContainSubstring("1 for plain: Created")))
		Expect(r.events()).To(And(HaveLen(2), HaveEach(withData(`{"z":1.0,"h":"<&>"}`))))
		Expect(tryOuthook("", "publish", "--type=b", "--id=1")).To(failsWith("the id is known"))
		Expect(outhook("test", "billing")).To(ContainSubstring("Delivered"))
		Expect([]int{len(records()), len(webhookDeliveries())}).To(Equal([]int{2, 1}))
		Eventually(func() string { return outhook("status") }).Should(MatchRegexp(`billing +Healthy +0 .*\nplain +Healthy +0 `))
	})

	It("pages through the history of both stores as one", func() {
		subscribed("billing", newReceiver().URL, wanting("a"))
		subscribed("plain", newReceiver().URL, wanting("b"), inKubernetes)
		for i, eventType := range strings.Split("aababbaab", "") {
			// The API server dates a WebhookDelivery by the real clock.
			clk.Set(time.Now())
			a.publish(eventType, fmt.Sprint(i))
		}
		var ids []string
		for args := []string{"history", "-o=json", "--limit=2", "--continue="}; len(ids) == 0 || args[3] != "--continue="; {
			var list v1alpha1.WebhookDeliveryList
			Expect(json.Unmarshal([]byte(outhook(args...)), &list)).To(Succeed())
			Expect(len(list.Items)).To(BeElementOf(1, 2))
			for _, d := range list.Items {
				ids = append(ids, d.Spec.Event.ID)
			}
			args[3] = "--continue=" + list.Continue
		}
		Expect(ids).To(ConsistOf(strings.Split("012345678", "")))
		Expect(outhook("history", "--type=a")).NotTo(ContainSubstring("plain"))
	})

	It("retries several pages of records, each once, and says how far it has got", func(ctx SpecContext) {
		r, code := switchable(400)
		sub := subscribed("billing", r.URL, attempts(1))
		a.publishMany("a", 1100)
		await(sub, HaveField("Status.Deliveries.DeadLetter", BeEquivalentTo(1100)))
		Expect(strings.Count(outhook("retry", "--subscription=billing", "--dry-run"), "would be retried")).To(Equal(1100))

		// Only a job that takes over a second shows its progress, so the first page does.
		Expect(db.Exec(ctx, `CREATE SEQUENCE updates;
			CREATE FUNCTION delay() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(1); RETURN NULL; END $$;
			CREATE TRIGGER delay AFTER UPDATE ON outhook.deliveries FOR EACH ROW WHEN (nextval('updates') = 1) EXECUTE FUNCTION delay()`)).To(Succeed())
		code.Store(200)
		session := start(outhookCommand("retry", "--subscription=billing"))
		Eventually(session).Should(gexec.Exit(0))
		Expect(session.Err).To(gbytes.Say(`done \d{3} so far\n(?s:.*)done 1100 of 1100`))
		await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Succeeded: 1100}))
		Expect(r.requests()).To(HaveLen(2200))
	})

	It("leaves erased records out of a page that asks for a retry, so that a repeat gets past them", func(ctx SpecContext) {
		subscribed("billing", newReceiver().URL)
		for _, id := range []string{"kept", "erased"} {
			a.publish("a", id)
			await(deliveryOf("billing", id), inPhase("Succeeded"))
		}
		outhook("erase", "erased")
		patchPage := func() (list historyv1alpha1.WebhookRecordList) {
			Expect(json.Unmarshal(must(rawAPI().Patch(types.MergePatchType).RequestURI(recordsPath()+"?limit=1").
				Body([]byte(`{"metadata":{"annotations":{"outhook.dev/retry":"1"}}}`)).DoRaw(ctx)), &list)).To(Succeed())
			return list
		}
		Expect(patchPage().Items).To(ConsistOf(HaveField("Spec.Event.ID", "kept")))
		Expect(patchPage().Items).To(BeEmpty())
	})

	It("erases an event everywhere, and keeps its id known", func() {
		const event = `{"specversion":"1.0","type":"a","id":"1","source":"/a","subject":"xyzzy","data":{"name":"xyzzy"}}`
		asCloudEvent := []string{"Content-Type", "application/cloudevents+json"}
		hanging, release := hang()
		echo, paused := newReceiver(answer(500, "no xyzzy here")), newReceiver()
		subscribed("done", newReceiver().URL)
		subscribed("retrying", echo.URL)
		subscribed("flying", newReceiver(hanging).URL, timeout("5m"))
		sub := subscribed("paused", paused.URL, suspended)
		subscribed("plain", echo.URL, inKubernetes)
		Expect(a.post(event, asCloudEvent...)).To(HaveField("Code", 202))
		Eventually(deliveries).Should(ConsistOf(inPhase("Succeeded"), inPhase("Retrying"), inPhase("InFlight"), inPhase("Pending")))
		held := number(`SELECT count(*) FROM outhook.events e JOIN outhook.records r ON r.event_id = e.id WHERE strpos(concat(e, r), 'xyzzy') > 0`)

		Expect(tryOuthook("", "erase", "2")).To(failsWith("no event"))
		Expect(outhook("erase", "1", "--dry-run")).To(And(ContainSubstring("would be erased"), ContainSubstring("would be deleted")))
		Expect(held()).To(BeEquivalentTo(4))
		Expect(number(`SELECT count(*) FROM outhook.attempts WHERE strpos(response_excerpt, 'xyzzy') > 0`)()).To(BeEquivalentTo(1))
		Expect(strings.Count(outhook("erase", "1"), " is erased")).To(Equal(4))
		release()
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(deliveries).Should(ConsistOf(inPhase("Succeeded"), notReady("Erased"), inPhase("Succeeded"), notReady("Erased")))
		Expect(held()).To(BeZero())
		Expect(webhookDeliveries()).To(BeEmpty())
		Expect(paused.requests()).To(BeEmpty())
		Expect(tryOuthook("", "retry", deliveries()[0].Name)).To(failsWith("erased"))

		remove(&Subscription{ObjectMeta: named("plain")})
		Eventually(func() reply { return a.post(event, asCloudEvent...) }).Should(accepted("done Duplicate", "retrying Duplicate", "flying Duplicate", "paused Duplicate"))
		Expect(held()).To(BeZero())
	})
})
