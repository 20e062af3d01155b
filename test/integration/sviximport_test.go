package integration

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	"github.com/svix/svix-webhooks/go/models"
)

// A standInSvix serves an environment in the types of Svix's SDK for Go.
type standInSvix struct {
	*httptest.Server

	mu          sync.Mutex
	eventTypes  []models.EventTypeOut
	apps        []models.ApplicationOut
	endpoints   map[string][]*standInEndpoint
	requests    int
	limitAt     int
	limitedTill time.Time
	// tooEarly counts the requests that came well before the end of a Retry-After.
	tooEarly int
}

type standInEndpoint struct {
	models.EndpointOut
	key                string
	headers            models.EndpointHeadersOut
	transformed, oauth bool
}

const svixToken = "testsk_abc.eu"

func svixID(prefix string, n int) string { return fmt.Sprintf("%s_2Aa%024d", prefix, n) }

func oldKey(n int) string {
	return "whsec_" + base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "old key %016d", n))
}

func servePage[T any](req *http.Request, all []T) any {
	from, _ := strconv.Atoi(req.FormValue("iterator"))
	to := min(from+must(strconv.Atoi(req.FormValue("limit"))), len(all))
	return map[string]any{"data": append([]T{}, all[from:to]...), "iterator": strconv.Itoa(to), "done": to == len(all)}
}

func newStandInSvix() *standInSvix {
	s, mux := &standInSvix{endpoints: map[string][]*standInEndpoint{}}, http.NewServeMux()
	handle := func(route string, serve func(*http.Request) any) {
		mux.HandleFunc("GET /api/v1"+route, func(w http.ResponseWriter, req *http.Request) {
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.requests++; s.requests == s.limitAt {
				s.limitedTill = time.Now().Add(2 * time.Second)
			}
			switch left := time.Until(s.limitedTill); {
			case req.Header.Get("Authorization") != "Bearer "+svixToken:
				answer(401, `{"code":"authentication_failed","detail":"Invalid token"}`)(w, req)
			case left > 0:
				s.tooEarly++
				answer(429, `{"code":"rate_limit","detail":"Too many"}`, "Retry-After", "2")(w, req)
			default:
				_ = json.NewEncoder(w).Encode(serve(req))
			}
		})
	}
	handle("/event-type", func(req *http.Request) any {
		return servePage(req, slices.DeleteFunc(slices.Clone(s.eventTypes), func(t models.EventTypeOut) bool {
			return t.Archived != nil && req.FormValue("include_archived") != "true"
		}))
	})
	handle("/app", func(req *http.Request) any { return servePage(req, s.apps) })
	for _, route := range []string{"/app/{app}/endpoint", "/operational-webhook/endpoint"} {
		one := func(req *http.Request) *standInEndpoint {
			all := s.endpoints[req.PathValue("app")]
			return all[slices.IndexFunc(all, func(e *standInEndpoint) bool { return e.Id == req.PathValue("id") })]
		}
		handle(route, func(req *http.Request) any { return servePage(req, s.endpoints[req.PathValue("app")]) })
		handle(route+"/{id}/secret", func(req *http.Request) any { return models.EndpointSecretOut{Key: one(req).key} })
		handle(route+"/{id}/headers", func(req *http.Request) any { return one(req).headers })
		handle(route+"/{id}/oauth-config", func(req *http.Request) any { return map[string]bool{"enabled": one(req).oauth} })
		handle(route+"/{id}/transformation", func(req *http.Request) any {
			return models.EndpointTransformationOut{Enabled: &one(req).transformed, Code: new("function handler(w) { return w }")}
		})
	}
	s.Server = httptest.NewServer(mux)
	DeferCleanup(s.Close)
	return s
}

// add gives it an application with the uid customer-n, and one endpoint.
func (s *standInSvix) add(n int, url string) *standInEndpoint {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := &standInEndpoint{EndpointOut: models.EndpointOut{Id: svixID("ep", n), Url: url, Version: 1}, key: oldKey(n)}
	s.apps = append(s.apps, models.ApplicationOut{Id: svixID("app", n), Uid: new(fmt.Sprint("customer-", n)), Name: "A customer"})
	s.endpoints[svixID("app", n)] = []*standInEndpoint{e}
	return e
}

func (s *standInSvix) edit(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

var _ = describeRecords("kubectl outhook import svix", func() {
	var s *standInSvix
	var r *receiver
	var owner caller
	var args []string
	BeforeEach(func() {
		p := startPortal(startOperator())
		s, r, owner = newStandInSvix(), newReceiver(), p.owner()
		args = []string{"import", "svix", "--url=" + s.URL + "/api/v1/", "--token-file=" + tempFile("\ufeff"+svixToken+"\r\n"), "--portal-url=" + p.url}
	})
	endpointOf := func(n int) string { return "/app/" + svixID("app", n) + "/endpoint/" + svixID("ep", n) }
	sendTo := func(app string) received {
		GinkgoHelper()
		id := owner.send(app, "{}", `"channels":["a+b"]`)
		Eventually(r.ids).Should(ContainElement(id))
		return r.requests()[slices.Index(r.ids(), id)]
	}

	It("copies whatever Svix allows, holds what needs a person, and catches up without undoing their work", func() {
		schemas := map[string]any{"1": map[string]any{"type": "object"}, "2": map[string]any{"required": []string{"id"}}}
		s.eventTypes = []models.EventTypeOut{
			{Name: "order.created", Description: strings.Repeat("long ", 400), Schemas: &schemas, FeatureFlag: new("beta")}, {Name: "order.lost", Archived: new(true)},
			{Name: "order.odd", Schemas: &map[string]any{"1": map[string]any{"$ref": "https://example.com/a.json"}}},
		}
		plain, guarded, transformed, public, gone := s.add(1, r.URL), s.add(2, r.URL), s.add(3, r.URL), s.add(4, r.URL), s.add(5, r.URL)
		plain.Uid, plain.FilterTypes, plain.Channels, plain.RateLimit = new("main"), []string{"order.lost", "order.created"}, []string{"a+b"}, new(uint16(500))
		plain.headers.Headers, plain.Metadata = map[string]string{"X-Region": "eu"}, map[string]string{"team": "a"}
		guarded.headers.Sensitive, transformed.transformed, public.key, gone.Disabled = []string{"authorization"}, true, "whpk_"+base64.StdEncoding.EncodeToString(make([]byte, 32)), new(true)
		s.apps[3].Uid = nil
		vendor := newReceiver()
		s.endpoints[""] = []*standInEndpoint{{EndpointOut: models.EndpointOut{Id: svixID("ep", 9), Url: vendor.URL, FilterTypes: []string{"endpoint.created", "endpoint.deleted"}}, key: oldKey(9)}}
		// The lock also shows the server what has been written above.
		s.edit(func() { s.limitAt = 5 })

		Expect(outhook(append(args, "--dry-run")...)).To(And(ContainSubstring("would copy application "+svixID("app", 1)+" (customer-1)"), ContainSubstring("transformation")))
		s.edit(func() { Expect(s.tooEarly).To(BeNumerically("<=", 8), "only the requests that were under way") })
		Expect(owner.must("GET /app", "").Data).To(BeEmpty())
		Expect(owner.must("GET /event-type", "").Data).To(BeEmpty())

		printed := outhook(args...)
		Expect(strings.Split(strings.TrimSpace(printed[strings.Index(printed, "- "):]), "\n")).To(HaveExactElements(
			And(ContainSubstring("customer-2"), ContainSubstring(`header "authorization"`)), And(ContainSubstring("customer-3"), ContainSubstring("transformation")),
			And(ContainSubstring(svixID("ep", 4)), ContainSubstring("key")), And(ContainSubstring("order.odd"), ContainSubstring("no schema"))))
		Expect(printed).NotTo(ContainSubstring("whsec_"))
		Expect(kubectl("get", "whkey", "-o=name")).To(BeEmpty())
		Expect(owner.do("GET /event-type/order.created", "")).To(answered(200, `"featureFlags":["beta"]`, `"2":{"required":["id"]}`))
		Expect(owner.do("GET /event-type/order.lost", "")).To(answered(200, `"archived":true`))
		Expect(owner.do("GET /app/customer-1/endpoint/main", "")).To(answered(200, `"id":"`+svixID("ep", 1), `"throttleRate":500`, `"team":"a"`))
		Expect(owner.do("GET /app/"+svixID("app", 4), "")).To(answered(200, `"uid":null`))
		for _, app := range []string{"customer-1", svixID("app", 1)} {
			Expect(sendTo(app)).To(And(verifiedBy(oldKey(1)), HaveField("Header", HaveKeyWithValue("X-Region", []string{"eu"}))))
		}
		Eventually(owner.get("/app/customer-1/attempt/endpoint/main")).Should(HaveField("Data", And(HaveLen(2), HaveEach(HaveField("EndpointID", svixID("ep", 1))))))
		Expect(owner.customer("customer-1", "{}").do("GET "+endpointOf(1), "")).To(answered(200))
		for n := 2; n <= 5; n++ {
			Expect(owner.must("GET "+endpointOf(n), "").Disabled).To(BeTrue())
		}

		By("keeping what has been done here")
		owner.must("PATCH "+endpointOf(2), `{"headers":{"Authorization":"Bearer kept"},"disabled":false}`)
		owner.must("PATCH "+endpointOf(1), `{"description":"changed here","secret":"`+oldKey(11)+`"}`)
		owner.must("DELETE "+endpointOf(4), "")
		Expect(outhook(args...)).To(And(ContainSubstring("copied: 0"), Not(ContainSubstring("customer-2"))))
		Expect(owner.do("GET "+endpointOf(1), "")).To(answered(200, "changed here"))
		Expect(owner.do("GET "+endpointOf(4), "")).To(answered(404))
		Eventually(vendor.requests).Should(ConsistOf(And(verifiedBy(oldKey(9)), HaveField("Body", And(ContainSubstring("endpoint.deleted"), ContainSubstring(svixID("ep", 4)))))))

		By("copying what has changed there")
		s.edit(func() {
			plain.headers.Headers = map[string]string{"X-Other": "1"}
			guarded.key, s.apps[1].Uid, s.endpoints[svixID("app", 5)], s.apps = oldKey(22), new("renamed"), nil, slices.Delete(s.apps, 2, 3)
		})
		Expect(outhook(args...)).To(And(ContainSubstring(svixID("app", 3)+": Svix does not have it"), MatchRegexp(svixID("ep", 5)+": .*Svix no longer has it")))
		Expect(owner.must("GET "+endpointOf(1)+"/secret", "").Key).To(Equal(oldKey(11)))
		Expect(owner.must("GET "+endpointOf(1)+"/headers", "").Body).To(MatchJSON(`{"headers":{"X-Other":"1"},"sensitive":[]}`))
		Expect(sendTo("renamed")).To(And(verifiedBy(oldKey(22)), HaveField("Header", HaveKeyWithValue("Authorization", []string{"Bearer kept"}))))
		Expect([]int{owner.do("GET /app/customer-2", "").Status, owner.do("GET "+endpointOf(4), "").Status}).To(Equal([]int{404, 404}))

		By("holding an endpoint that has been given what Outhook lacks")
		s.edit(func() { plain.oauth = true })
		Expect(outhook(args...)).To(ContainSubstring("it has OAuth"))
		Expect(owner.must("GET "+endpointOf(1), "").Disabled).To(BeTrue())

		By("sending no credential to a new URL")
		s.edit(func() { guarded.Url += "/moved" })
		Expect(outhook(args...)).To(ContainSubstring(`header "authorization"`))
		Expect(owner.must("GET "+endpointOf(2), "").Disabled).To(BeTrue())
		Expect(owner.must("GET "+endpointOf(2)+"/headers", "").Body).NotTo(ContainSubstring("uthorization"))
	})

	It("takes over what was copied by hand, and names what it cannot copy", func() {
		s.add(1, r.URL)
		s.add(2, "ftp://example.com")
		byHand := owner.newEndpoint("customer-1", r.URL, `"uid":"`+svixID("ep", 1)+`"`)
		Expect(tryOuthook("", args...)).To(failsWith("1 of these could not be copied"))
		Expect(owner.must("GET /app/customer-1/endpoint", "").Data).To(HaveLen(1))
		Expect(owner.must("GET "+byHand, "").ID).To(Equal(svixID("ep", 1)))

		Expect(tryOuthook("", append(args, "--token-file="+tempFile("other"))...)).To(failsWith("Svix answered 401: Invalid token"))
		Expect(tryOuthook("", append(args, "--token-file="+tempFile("SVIX_TOKEN = a"))...)).To(failsWith("the API key, and nothing else"))
		Expect(tryOuthook("", append(args, "--url="+r.URL)...)).To(failsWith("check its URL"))
	})

	DescribeTable("is killed and run again, after which a receiver that knows only its old key verifies the next message",
		func(applications int) {
			for n := range applications {
				s.add(n, r.URL)
			}
			imported, began := number(`SELECT count(*) FROM outhook.endpoints`), time.Now()
			interrupted := start(outhookCommand(args...))
			Eventually(imported, 10*time.Minute).Should(BeNumerically(">=", applications/4))
			Eventually(interrupted.Kill()).Should(gexec.Exit())
			Expect(imported()).To(BeNumerically("<", applications))

			again := start(outhookCommand(args...))
			Eventually(again, 20*time.Minute).Should(gexec.Exit(0))
			AddReportEntry("time", time.Since(began).Round(time.Second))
			Expect(again).To(gbytes.Say(`applications: %d, endpoints: %[1]d`, applications))
			Expect([]any{must(imported()), must(number(`SELECT count(*) FROM outhook.applications WHERE imported_id <> ''`)())}).To(HaveEach(BeEquivalentTo(applications)))
			for _, n := range []int{0, applications / 4, applications - 1} {
				Expect(sendTo(svixID("app", n))).To(verifiedBy(oldKey(n)))
			}
			if time.Since(began) > time.Minute {
				Expect(again.Err).To(gbytes.Say(`So far: .*applications: \d+`))
			}
		},
		Entry("with 600 applications", 600), Entry("with 10,000 applications", long, 10_000),
	)
})
