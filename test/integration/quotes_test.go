package integration

import (
	"fmt"
	"net/http"
	"regexp"

	natsserver "github.com/nats-io/nats-server/v2/server"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
)

var _ = Describe("A payload", func() {
	const marker = "xyzzy"
	var op *runningOperator
	var alerts *receiver
	BeforeEach(func() {
		op, alerts = startOperator(flags("--watchable-kind=ConfigMap")), newReceiver()
		subscribed("alerts", alerts.URL, wanting("outhook.*"))
	})
	// leaks returns each place, but for the deliveries, that quotes the marker.
	leaks := func() []string {
		shown := kubectl("get", "webhooksubscriptions,webhooksources,events.events.k8s.io", "-o=json")
		return regexp.MustCompile(`.{0,120}`+marker+`.{0,40}`).FindAllString(fmt.Sprint(shown, string(op.logs.Contents()), op.metrics(), alerts.requests()), -1)
	}

	It("is quoted in its record alone, whatever fails on it", func() {
		a := newApp(op)
		babbling := func(w http.ResponseWriter, _ *http.Request) {
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				fmt.Fprint(conn, marker+"\r\n\r\n")
				_ = conn.Close()
			}
		}
		lastTry := with("retry: {maxAttempts: 1}, autoDisable: {consecutiveFailures: 1}")
		subscribed("transform", newReceiver().URL, with("format: {transform: 'data.keys[data.card]'}"))
		filter := subscribed("filter", newReceiver().URL, filtering("data.keys[data.card]"))
		when := subscribed("when", newReceiver(answer(200, marker)).URL, with("success: {when: 'headers[body] == \"\"'}"), lastTry)
		echo := subscribed("echo", newReceiver(babbling).URL, lastTry)
		a.post(`{"type":"a","id":"1","data":{"keys":{},"card":"` + marker + `"}}`)

		await(deliveryOf("transform", "1"), notReady("TransformFailed", "no such key: "+marker))
		await(deliveryOf("filter", "1"), notReady("FilterFailed", "no such key: "+marker))
		await(deliveryOf("when", "1"), notReady("AttemptsExhausted", "no such key: "+marker))
		await(deliveryOf("echo", "1"), notReady("AttemptsExhausted", marker))
		await(filter, HaveField("Status.LastFilterError", ContainSubstring("event 1 of type a")))
		await(when, notReady("Disabled", "success.when failed"))
		await(echo, notReady("Disabled"))
		Eventually(alerts.requests).Should(HaveLen(4))
		Eventually(kubernetesEvents).Should(ContainElements(
			HaveField("Reason", "Failed"), HaveField("Reason", "DeadLetter"), HaveField("Reason", "DeadLetter"), HaveField("Reason", "Disabled"), HaveField("Reason", "Disabled")))
		Expect(leaks()).To(BeEmpty())
	})

	It("is not quoted by a broker's source that sets it aside, though that says why", func() {
		Expect(apply("WebhookEventType", "a", "type: a, schema: {properties: {card: {pattern: '^[0-9]+$'}}, additionalProperties: {type: number}}")).To(Succeed())
		await(&EventType{ObjectMeta: named("a")}, isReady())
		subscribed("billing", newReceiver().URL)
		b := startNATS(&natsserver.Options{})
		src := newSource("orders", b.source(""))
		for i, bad := range []struct{ body, why string }{
			{`{"type":"a","data":{"card":"%s"}}`, "the rule at #/properties/card/pattern"},
			{`{"type":"a","data":{"%s":"text"}}`, "the rule at #/additionalProperties/type"},
			{`{"type":"a","%s":1}`, "unknown member"},
			{`{"%s":1,"%[1]s":2}`, "a second member"},
			{`{"type":"%s !"}`, "must be at most 253 letters"},
			{`{"type":"a","id":"%s !"}`, "must be at most 128 letters"},
			{`{"type":"a","time":"%s"}`, "time"},
			{`{"type":"a","tenant":"%s !"}`, "tenant"},
			{`{"type":"a","channels":["%s !"]}`, "channel"},
			{`{"type":"a","extensions":{"%s !":"1"}}`, "extension"},
			{`{"specversion":"%s","type":"a","id":"1","source":"/"}`, "specversion"},
			{`{"specversion":"1.0","type":"a","id":"1","source":"/","%s !":1}`, "a CloudEvents attribute"},
			{`%s`, "invalid JSON"},
		} {
			b.produce([]string{fmt.Sprintf(bad.body, marker)})
			counted := await(src, HaveField("Status.SetAside", int64(i+1)))
			Expect(leaks()).To(BeEmpty())
			Expect(counted.Status.LastSetAside).To(ContainSubstring(bad.why))
		}
	})

	It("is not quoted by the filter of a Kubernetes source", func() {
		permit("configmaps")
		src := await(newSource("maps", "kubernetes: {apiVersion: v1, kind: ConfigMap, filter: 'object.data[object.data.card] == \"\"'}"), isReady())
		create(&corev1.ConfigMap{ObjectMeta: named("card"), Data: map[string]string{"card": marker}})
		await(src, HaveField("Status.LastSetAside", ContainSubstring("the filter failed")))
		Expect(leaks()).To(BeEmpty())

		By("naming a missing field that the filter itself has")
		create(&corev1.ConfigMap{ObjectMeta: named("other"), Data: map[string]string{"other": marker}})
		await(src, HaveField("Status.LastSetAside", ContainSubstring("no such key: card")))
	})
})
