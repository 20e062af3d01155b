package integration

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/client-go/rest"

	"github.com/outhook/outhook/api/v1alpha1"
)

// apiKey creates a WebhookAPIKey as somebody would who writes it by hand.
func apiKey(name, key string, role v1alpha1.APIKeyRole) *v1alpha1.WebhookAPIKey {
	return create(&v1alpha1.WebhookAPIKey{ObjectMeta: named(name), Spec: v1alpha1.WebhookAPIKeySpec{SHA256: fmt.Sprintf("%x", sha256.Sum256([]byte(key))), Role: role}})
}

var _ = Describe("A WebhookAPIKey", func() {
	It("is made, listed and revoked with the plugin, and its key shows nowhere else", withDatabase, func() {
		op, r := startOperator(), newReceiver()
		p := startPortal(op)
		p.owner()
		printed := outhook("apikey", "create", "backend", "--role=editor")
		Expect(printed).To(MatchRegexp(`^outhook_` + namespace + `_[A-Z2-7]{26}\n?$`))
		key := strings.TrimSpace(printed)
		backend := caller{p.url, namespace, key}
		backend.newEndpoint("acme", r.URL)
		backend.send("acme", "{}")
		Eventually(r.requests).Should(HaveLen(1))

		outhook("apikey", "create", "trial", "--role=Publisher", "--expires=90d")
		Expect(outhook("apikey", "list")).To(MatchRegexp(`backend +Editor +Active +\S+ +never\ntrial +Publisher +Active +\S+ +\d{4}-`))
		trial := must(latest(&v1alpha1.WebhookAPIKey{ObjectMeta: named("trial")})())
		Expect(trial.Expiry()).To(BeTemporally("~", trial.CreationTimestamp.UTC().AddDate(0, 0, 90), time.Minute))
		Expect(kubectl("get", "whkey")).To(MatchRegexp(`backend +Editor`))
		Expect(tryOuthook("", "apikey", "create", "backend", "--role=Viewer")).To(failsWith("exists already"))
		Expect(tryOuthook("", "apikey", "create", "other")).To(failsWith(`"role" not set`))
		Expect(tryOuthook("", "apikey", "create", "other", "--role=Viewer", "--expires=soon")).To(failsWith("such as 90d"))
		backend.must("GET /app/acme", "")

		Expect(tryOuthook("", "apikey", "revoke", "misspelt", "backend")).To(failsWith(`"misspelt" not found`))
		Eventually(backend.get("/app/acme")).Should(answered(401, "has been revoked"))
		Eventually(app{op.url, namespace, key}.post).WithArguments(`{"type":"a"}`).Should(refusedWith(401, "has been revoked"))
		Expect(string(op.logs.Contents()) + string(p.logs.Contents()) + kubectl("get", "outhook", "-o=yaml")).NotTo(ContainSubstring(key))
	})

	It("gives its key the rights of its role, in its namespace, until it expires", withDatabase, func() {
		others, alsoWatching := watching(1)
		op := startOperator(alsoWatching)
		p := startPortal(op)
		endpoint := p.owner().newEndpoint("acme", newReceiver().URL, `"headers":{"X-Plan":"gold"}`)
		within(others[0], func() { p.owner().newEndpoint("acme", newReceiver().URL) })
		apiKey("editor", "portal_editor", "Editor")
		apiKey("viewer", "viewer", "Viewer")
		expiring := apiKey("publisher", "publisher", "Publisher")
		editor, viewer, publisher := caller{p.url, namespace, "portal_editor"}, caller{p.url, namespace, "viewer"}, caller{p.url, namespace, "publisher"}

		Expect(editor.must("GET "+endpoint+"/secret", "").Key).To(HavePrefix("whsec_"))
		Expect(viewer.must("GET "+endpoint+"/headers", "").Body).NotTo(ContainSubstring("gold"))
		Expect(viewer.do("GET "+endpoint+"/secret", "")).To(answered(403, "has the role Viewer"))
		Expect(viewer.do("POST /auth/app-portal-access/acme", "{}")).To(answered(403))
		Expect(app{op.url, namespace, viewer.token}.post(`{"type":"a"}`)).To(refusedWith(403, "has the role Viewer"))
		publisher.send("acme", "{}")
		Expect(publisher.do("GET /app/acme/msg", "")).To(answered(403, "has the role Publisher"))

		for id, route := range p.routes() {
			if expectations[id].who != anybody {
				filled := estate{"{app_id}": "acme", "{endpoint_id}": "a", "{msg_id}": "a", "{attempt_id}": "a"}.fill(route, nil)[0]
				Expect(caller{p.url, others[0], editor.token}.do(filled, expectations[id].body).Status).To(BeElementOf(401, 403), route)
			}
		}
		Expect(app{op.url, others[0], editor.token}.post(`{"type":"a"}`)).To(refusedWith(401, "not one of this namespace"))

		direct := app{op.url, namespace, publisher.token}
		change(expiring, func(k *v1alpha1.WebhookAPIKey) { k.Spec.ExpiresAt = clk.Now().Add(time.Hour).Format(time.RFC3339) })
		Expect(direct.post(`{"type":"a"}`)).To(accepted())
		await(expiring, isReady(), HaveField("Status.ObservedGeneration", BeEquivalentTo(2)))
		clk.Set(clk.Now().Add(time.Hour))
		Eventually(direct.post).WithArguments(`{"type":"a"}`).Should(refusedWith(401, `"publisher" expired at`))
		await(expiring, notReady("Expired", "spec.expiresAt"), stalled("Expired"))
	})

	DescribeTable("takes the portal tokens that it has issued with it", withDatabase, func(watchIsHeldUp bool) {
		p := startPortalWith(startOperator(), func(config *rest.Config) {
			intercepting(func(req *http.Request) error {
				if watchIsHeldUp && strings.HasSuffix(req.URL.Path, "/v1alpha1/webhookapikeys") {
					return errors.New("held up")
				}
				return nil
			})(&setup{rest: config})
		})
		p.owner().newEndpoint("acme", newReceiver().URL)
		leaked := apiKey("leaked", "leaked", "Editor")
		demoted := apiKey("other", "other", "Editor")
		stolen, other := caller{p.url, namespace, "leaked"}.customer("acme", "{}"), caller{p.url, namespace, "other"}.customer("acme", "{}")
		stolen.must("GET /app/acme/endpoint", "")

		remove(leaked)
		Eventually(stolen.get("/app/acme/endpoint")).WithPolling(200 * time.Millisecond).Should(answered(401, "was revoked"))
		other.must("GET /app/acme/endpoint", "")

		reading := caller{p.url, namespace, "other"}.customer("acme", `{"readOnly":true}`)
		change(demoted, func(k *v1alpha1.WebhookAPIKey) { k.Spec.Role = v1alpha1.RoleViewer })
		Eventually(other.get("/app/acme/endpoint")).WithPolling(200 * time.Millisecond).Should(answered(401))
		reading.must("GET /app/acme/endpoint", "")
	}, Entry("as its watch shows", false), Entry("even if its watch is held up", true))

	It("works at once, and is revoked at once, on a replica whose watch has not shown it", func() {
		op := startOperator(intercepting(func(req *http.Request) error {
			if strings.HasSuffix(req.URL.Path, "/v1alpha1/webhookapikeys") {
				return errors.New("held up")
			}
			return nil
		}))
		key, a := apiKey("shop", "new", "Publisher"), app{op.url, namespace, "new"}
		Expect(a.post(`{"type":"a"}`)).To(accepted())
		remove(key)
		Expect(a.post(`{"type":"a"}`)).To(refusedWith(401))
	})

	It("goes on working while the API server is away, and an unknown one is then not called wrong", func() {
		var away atomic.Bool
		cutOff := intercepting(func(*http.Request) error {
			if away.Load() {
				return errors.New("away")
			}
			return nil
		})
		r := newReceiver()
		op := startOperator(cutOff)
		subscribed("billing", r.URL, failuresOnly)
		apiKey("shop", "known", "Publisher")
		away.Store(true)
		DeferCleanup(away.Store, false)
		clk.Advance(time.Minute)
		Eventually(app{op.url, namespace, "known"}.post).WithArguments(`{"type":"a"}`).Should(accepted("billing Delivered"))
		Expect(app{op.url, namespace, "unknown"}.post(`{"type":"a"}`)).To(refusedWith(503))
	})

	It("gets past a flood of made-up keys at the portal", withDatabase, func() {
		var lookups atomic.Int32
		p := startPortalWith(startOperator(), func(config *rest.Config) {
			intercepting(func(req *http.Request) error {
				if strings.HasSuffix(req.URL.Path, namespace+"/webhookapikeys") {
					lookups.Add(1)
				}
				return nil
			})(&setup{rest: config})
		})
		p.owner()
		for i := range 150 {
			Expect(caller{p.url, namespace, fmt.Sprint("made-up-", i)}.do("GET /app", "").Status).To(BeElementOf(401, 503))
		}
		Expect(lookups.Load()).To(BeNumerically("~", 99, 1))
		apiKey("backend", "real", "Viewer")
		Eventually(caller{p.url, namespace, "real"}.get("/app")).Should(answered(200))
	})

	hash := strings.Repeat("ab", 32)
	DescribeTable("is refused with", refuses("WebhookAPIKey"),
		Entry("the key in place of its hash", "role: Editor, sha256: outhook_shop_KEY", "printf %s KEY | sha256sum"),
		Entry("no role", "sha256: "+hash, "spec.role"),
		Entry("a day without a time", "role: Editor, expiresAt: '2030-01-01', sha256: "+hash, "spec.expiresAt"),
		Entry("a day that does not exist", "role: Editor, expiresAt: '2030-02-30T00:00:00Z', sha256: "+hash, "spec.expiresAt"),
	)
})
