package token_test

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/portal/token"
	"github.com/outhook/outhook/test/property"
)

var _ = Describe("Revocations", func() {
	start := time.Date(2026, 1, 15, 0, 0, 0, 0, time.UTC)
	issue := func(tenant *v1alpha1.WebhookTenant, session string) *token.Claims {
		return token.New(tenant, nil, session, start.Add(time.Hour))
	}

	It("end the tokens that a note on each of them would end", func() {
		ended := 0
		property.Check(GinkgoTB(), func(t *rapid.T) {
			tenant, now, sessions := &v1alpha1.WebhookTenant{}, start, rapid.SampledFrom([]string{"", "ada", "grace"})
			var tokens []*token.Claims
			ends := map[*token.Claims]time.Time{}
			t.Repeat(map[string]func(*rapid.T){
				"issue": func(t *rapid.T) { tokens = append(tokens, issue(tenant, sessions.Draw(t, "session"))) },
				"wait":  func(*rapid.T) { now = now.Add(time.Second) },
				"revoke": func(t *rapid.T) {
					only, at, from := token.SessionOf(sessions.Draw(t, "session")), now, (*metav1.Time)(nil)
					if len(tokens) > 0 && rapid.Bool().Draw(t, "one") {
						only = rapid.SampledFrom(tokens).Draw(t, "token").ID
					}
					if delay := rapid.IntRange(0, 3).Draw(t, "delay"); delay > 0 {
						at = now.Add(time.Duration(delay) * time.Second)
						from = new(metav1.NewTime(at))
					}
					tenant.Status.Revocations = token.Revoke(tenant.Status.Revocations, only, from)
					for _, c := range tokens {
						if (only == "" || only == c.ID || only == c.Session) && (ends[c].IsZero() || at.Before(ends[c])) {
							ends[c] = at
						}
					}
				},
				"": func(t *rapid.T) {
					for _, c := range tokens {
						holds := ends[c].IsZero() || ends[c].After(now)
						if NewWithT(t).Expect(c.HoldsFor(tenant, now)).To(Equal(holds)); !holds {
							ended++
						}
					}
				},
			})
		})
		Expect(ended).To(BeNumerically(">", 100))
	})

	It("stay within what status holds, bring no token back, and spare the recent ones", func() {
		tenant := &v1alpha1.WebhookTenant{}
		var loggedOut []*token.Claims
		var recent *token.Claims
		for i := range 300 {
			if loggedOut = append(loggedOut, issue(tenant, "")); i == 250 {
				recent = issue(tenant, "")
			}
			tenant.Status.Revocations = token.Revoke(tenant.Status.Revocations, loggedOut[i].ID, nil)
		}
		Expect(tenant.Status.Revocations).To(HaveLen(100))
		Expect(loggedOut).To(HaveEach(Satisfy(func(c *token.Claims) bool { return !c.HoldsFor(tenant, start) })))
		Expect(recent.HoldsFor(tenant, start)).To(BeTrue())
		Expect(recent.HoldsFor(&v1alpha1.WebhookTenant{}, start)).To(BeFalse(), "its tenant has lost its revocations")
	})
})
