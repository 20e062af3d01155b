package integration

import (
	"encoding/base64"
	"net/http"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("A subscription's URL", func() {
	It("is sent to as a browser would, with its login as basic authentication, which shows in no record", func() {
		op := startOperator()
		r := newReceiver(func(w http.ResponseWriter, req *http.Request) {
			user, password, _ := req.BasicAuth()
			http.Error(w, "no "+user+" with "+password+" in "+req.Header.Get("Authorization"), http.StatusForbidden)
		})
		sub := subscribe("a", " HTTP://ada:s3cr@t-pass@"+strings.TrimPrefix(r.URL, "http://")+"/my hook?name=Müller#top")
		await(sub, isReady())
		d := await(deliver("a"), inPhase("Retrying"))
		login := base64.StdEncoding.EncodeToString([]byte("ada:s3cr@t-pass"))
		Expect(r.first()).To(And(HaveField("URL", "/my%20hook?name=M%C3%BCller"), HaveField("Header", HaveKeyWithValue("Authorization", []string{"Basic " + login}))))
		Expect(d.Status.Attempts[0].ResponseExcerpt).To(Equal("no [redacted] with [redacted] in Basic [redacted]"))
		Expect(outhook("preview", "a") + outhook("status") + kubectl("get", "whsub", "-o=wide") + kubectl("get", "events", "-o=yaml") + string(op.logs.Contents())).NotTo(Or(ContainSubstring("s3cr"), ContainSubstring(login)))
	})
})

var _ = Describe("A receiver's answer webhook-delivery: abort-message", func() {
	It("ends the retries of that event alone", func() {
		startOperator()
		subscribe("a", newReceiver(answer(500, "", "Webhook-Delivery", "abort-message"), status(500)).URL)
		await(deliver("a"), And(inPhase("Failed"), afterAttempts(1), stalled("Aborted")))
		await(deliver("a"), inPhase("Retrying"))
	})
})
