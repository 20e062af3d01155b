package integration

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = describeRecords("A message through the portal", func() {
	var r *receiver
	var op *runningOperator
	BeforeEach(func() { r, op = newReceiver(), startOperator() })
	through := func(publishURL string) caller {
		owner := startPortal(op, "--publish-url="+publishURL).owner()
		owner.newEndpoint("acme", r.URL)
		return owner
	}

	It("keeps a payload that repeats a name", func() {
		id := through(op.url).send("acme", `{"a":1,"a":2}`)
		Eventually(r.ids).Should(ConsistOf(id))
		Expect(r.first().Body).To(Equal(`{"a":1,"a":2}`))
	})

	DescribeTable("gets the same answer whether or not it is spelt as the SDKs do", func(body string, status int) {
		owner := through(op.url)
		for usual, other := range map[string]string{"": "?with_content=1", "?with_content=true": "?with_content=1", "?with_content=false": "?with_content=0"} {
			var answers []apiAnswer
			for _, query := range []string{usual, other} {
				a := owner.do("POST /app/acme/msg"+query, body, "Idempotency-Key", "1")
				a.Header.Del("Date")
				a.Header.Del("Content-Length")
				answers = append(answers, apiAnswer{Status: a.Status, Header: a.Header, Body: regexp.MustCompile(`"timestamp":"[^"]+"`).ReplaceAllString(a.Body, "")})
			}
			Expect(answers[0]).To(And(answered(status), Equal(answers[1])))
		}
	},
		Entry("if it is good", `{"eventType":"a","eventId":"1","channels":["eu"],"payload":{"note":"<&>"}}`, 202),
		Entry("if it has a field at fault", `{"eventType":"a","payload":{},"tags":["a b"]}`, 422),
		Entry("if it is not JSON", `{`, 400),
	)

	It("is refused with 429 while its customer's declared subscription has no room", func() {
		owner := through(op.url)
		subscribed("declared", r.URL, forTenant("acme"), inKubernetes, suspended, with("backlog: {limit: 1}"))
		owner.send("acme", "{}")
		answer := owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{}}`)
		Expect(answer).To(And(answered(429, "backlog.limit"), HaveField("Header", HaveKey("Retry-After"))))
	})

	It("reaches the operator without its caller's key, and nobody who sees it can send another", func() {
		between := newReceiver(status(503))
		owner := through(between.URL)
		Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{"n":1}}`)).To(answered(503))
		seen := between.requests()[len(between.requests())-1]
		Expect(fmt.Sprint(seen)).NotTo(ContainSubstring(owner.token))
		repeat := func(uri, body string) int {
			req := must(http.NewRequest(http.MethodPost, op.url+uri, strings.NewReader(body)))
			req.Header = seen.Header.Clone()
			resp, err := http.DefaultClient.Do(req)
			Expect(err).NotTo(HaveOccurred())
			defer resp.Body.Close()
			return resp.StatusCode
		}
		uri := "/v1/namespaces/" + namespace + "/portal/message?for=1"
		Expect([]int{repeat(uri, strings.Replace(seen.Body, `"n":1`, `"n":2`, 1)), repeat(uri+"2", seen.Body), repeat(uri, seen.Body), repeat(uri, seen.Body)}).To(Equal([]int{503, 503, 202, 202}))
		Eventually(r.requests).Should(ConsistOf(HaveField("Body", `{"n":1}`)))
		owner.must("DELETE /app/acme", "")
		owner.newEndpoint("acme", r.URL)
		Expect(repeat(uri, seen.Body)).To(Equal(404))
	})

	It("is sent again when the operator has closed the connection that was kept for it", func() {
		operator := httptest.NewServer(httputil.NewSingleHostReverseProxy(must(url.Parse(op.url))))
		DeferCleanup(operator.Close)
		owner := through(operator.URL)
		for range 3 {
			Eventually(r.ids).Should(ContainElement(owner.send("acme", "{}")))
			operator.CloseClientConnections()
		}
		Expect(r.ids()).To(HaveLen(3))
	})

	DescribeTable("is not taken for sent when something else answers at --publish-url", func(status int, body string) {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body)
		}))
		DeferCleanup(other.Close)
		Expect(through(other.URL).do("POST /app/acme/msg", `{"eventType":"a","payload":{}}`)).To(answered(503))
	},
		Entry("an empty 202", 202, ""),
		Entry("a 202 with other JSON", 202, `{"ok":true}`),
		Entry("a page", 200, "<html>"),
	)
})
