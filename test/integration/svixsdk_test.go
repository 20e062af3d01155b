package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	sdk "github.com/svix/svix-webhooks/go"
	"github.com/svix/svix-webhooks/go/models"
	"github.com/svix/svix-webhooks/go/utils"
)

// goSDK returns a client that knows only the portal's host, and tells succeeded of each request that does.
func goSDK(c caller, succeeded func(route string)) *sdk.Svix {
	return must(sdk.New(c.token, &sdk.SvixOptions{ServerUrl: must(url.Parse(c.server)), HTTPClient: &http.Client{Transport: roundTripper(func(req *http.Request) (*http.Response, error) {
		resp, err := http.DefaultTransport.RoundTrip(req)
		if err == nil && resp.StatusCode < 300 {
			succeeded(req.Method + " " + strings.TrimPrefix(req.URL.Path, "/api/v1"))
		}
		return resp, err
	})}}))
}

var _ = describeRecords("Svix's SDK for Go", func() {
	It("makes every call, and its verifier accepts what the operator sends", func(ctx SpecContext) {
		p, r, vendor := startPortal(startOperator()), newReceiver(answer(422, "not like this"), status(200)), newReceiver()
		configure("defaults: {retry: {maxAttempts: 1}}")
		var called []string
		note := func(route string) { called = append(called, route) }
		owner, began := p.owner(), clk.Now().Add(-time.Minute)
		api := goSDK(owner, note)
		finished := func(id string) map[string]any {
			GinkgoHelper()
			Eventually(api.BackgroundTask.Get).WithArguments(ctx, id).Should(HaveField("Status", models.BACKGROUNDTASKSTATUS_FINISHED))
			return must(api.BackgroundTask.Get(ctx, id)).Data
		}
		Expect(api.Health.Get(ctx)).To(Succeed())

		By("having an operational endpoint")
		ops := api.OperationalWebhookEndpoint
		op := must(ops.Create(ctx, models.OperationalWebhookEndpointIn{Url: vendor.URL}, nil))
		must(ops.Update(ctx, op.Id, models.OperationalWebhookEndpointUpdate{Url: vendor.URL, FilterTypes: []string{"endpoint.created"}}))
		Expect(ops.Get(ctx, op.Id)).To(HaveField("FilterTypes", ConsistOf("endpoint.created")))
		Expect(ops.List(ctx, nil)).To(HaveField("Data", HaveLen(1)))
		Expect(ops.UpdateHeaders(ctx, op.Id, models.OperationalWebhookEndpointHeadersIn{Headers: map[string]string{"X-Team": "a"}})).To(Succeed())
		Expect(ops.GetHeaders(ctx, op.Id)).To(HaveField("Headers", HaveKeyWithValue("X-Team", "a")))
		Expect(ops.RotateSecret(ctx, op.Id, models.OperationalWebhookEndpointSecretIn{}, nil)).To(Succeed())

		By("having event types and an application")
		schemas := map[string]any{"1": map[string]any{"type": "object", "examples": []any{map[string]any{"total": 1.0}}}}
		must(api.EventType.Create(ctx, models.EventTypeIn{Name: "order.created", FeatureFlags: []string{"beta"}}, nil))
		must(api.EventType.Update(ctx, "order.created", models.EventTypeUpdate{Description: "New", Schemas: &schemas}))
		must(api.EventType.Patch(ctx, "order.created", models.EventTypePatch{GroupName: utils.NewNullable("Orders")}))
		Expect(api.EventType.Get(ctx, "order.created")).To(And(HaveField("Schemas", &schemas), HaveField("FeatureFlags", BeEmpty())))
		Expect(api.EventType.List(ctx, nil)).To(HaveField("Data", ConsistOf(HaveField("GroupName", new("Orders")))))
		app := must(api.Application.GetOrCreate(ctx, models.ApplicationIn{Name: "Acme", ThrottleRate: new(uint16(500))}, nil)).Id
		Expect(api.Application.Update(ctx, app, models.ApplicationIn{Name: "Acme Ltd", Uid: new("acme")})).To(HaveField("ThrottleRate", BeNil()))
		must(api.Application.Patch(ctx, "acme", models.ApplicationPatch{Metadata: &map[string]string{"plan": "gold"}}))
		Expect(api.Application.Get(ctx, "acme")).To(HaveField("Id", app))
		Expect(api.Application.List(ctx, &sdk.ApplicationListOptions{ExcludeAppsWithSvixPlayEndpoints: new(true)})).To(HaveField("Data", HaveLen(1)))

		By("having an endpoint, after a message that it missed")
		missed := must(api.Message.Create(ctx, app, *sdk.NewMessageInRaw("order.created", "<a/>\n", new("text/xml")), nil))
		endpoint := must(api.Endpoint.Create(ctx, app, models.EndpointIn{Url: r.URL, Version: new(uint16(2))}, nil)).Id
		Expect(vendor.first()).To(And(verifiedBy(must(ops.GetSecret(ctx, op.Id)).Key), HaveField("Body", ContainSubstring(endpoint))))
		must(api.Endpoint.Update(ctx, app, endpoint, models.EndpointUpdate{Url: r.URL, Uid: new("main")}))
		const key = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"
		must(api.Endpoint.Patch(ctx, app, "main", models.EndpointPatch{Secret: utils.NewNullable(key), Channels: utils.NewNullableFromPtr[[]string](nil)}))
		Expect(api.Endpoint.GetSecret(ctx, app, "main")).To(HaveField("Key", key))
		Expect(api.Endpoint.RotateSecret(ctx, app, "main", models.EndpointSecretRotateIn{}, nil)).To(Succeed())
		Expect(api.Endpoint.UpdateHeaders(ctx, app, "main", models.EndpointHeadersIn{Headers: map[string]string{"A": "1"}})).To(Succeed())
		Expect(api.Endpoint.PatchHeaders(ctx, app, "main", models.EndpointHeadersPatchIn{Headers: map[string]string{"B": "2"}})).To(Succeed())
		Expect(api.Endpoint.GetHeaders(ctx, app, "main")).To(HaveField("Headers", HaveLen(2)))
		Expect(api.Endpoint.Get(ctx, app, "main")).To(And(HaveField("Id", endpoint), HaveField("Version", int32(2))))

		By("sending, and looking at the attempt")
		message := must(api.Message.Create(ctx, app, models.MessageIn{
			EventType: "order.created", EventId: new("order-1"), Payload: map[string]any{"total": 250.0}, Tags: []string{"eu"}, PayloadRetentionPeriod: new(int64(90)),
		}, nil))
		Expect(must(sdk.NewWebhook(key)).Verify([]byte(r.first().Body), r.first().Header)).To(Succeed())
		Expect(api.Message.Get(ctx, app, "order-1", nil)).To(Equal(message))
		Expect(api.Message.List(ctx, app, &sdk.MessageListOptions{Tag: new("eu"), After: &message.Timestamp})).To(HaveField("Data", ConsistOf(*message)))
		Eventually(api.MessageAttempt.ListByMsg).WithArguments(ctx, app, message.Id, &sdk.MessageAttemptListByMsgOptions{}).Should(HaveField("Data", HaveLen(1)))
		attempt := must(api.MessageAttempt.ListByEndpoint(ctx, app, "main", &sdk.MessageAttemptListByEndpointOptions{WithMsg: new(true)})).Data[0]
		Expect(attempt).To(And(HaveField("Msg", message), HaveField("Response", "not like this")))
		Expect(api.MessageAttempt.ExpungeContent(ctx, app, message.Id, attempt.Id)).To(Succeed())
		Expect(api.MessageAttempt.Get(ctx, app, message.Id, attempt.Id, nil)).To(And(HaveField("Response", ""), HaveField("ResponseStatusCode", int16(422))))
		Expect(api.MessageAttempt.ListAttemptedMessages(ctx, app, "main", nil)).To(HaveField("Data", ConsistOf(HaveField("Status", models.MESSAGESTATUS_FAIL))))
		Expect(api.MessageAttempt.ListAttemptedDestinations(ctx, app, message.Id, nil)).To(HaveField("Data", ConsistOf(HaveField("Id", endpoint))))

		By("sending again")
		delivered := func(n int64) {
			GinkgoHelper()
			Eventually(api.MessageAttempt.ListByEndpoint).WithArguments(ctx, app, "main", &sdk.MessageAttemptListByEndpointOptions{Status: new(models.MESSAGESTATUS_SUCCESS)}).
				Should(HaveField("Data", HaveLen(int(n))))
		}
		Expect(finished(must(api.Endpoint.Recover(ctx, app, "main", models.RecoverIn{Since: began}, nil)).Id)).To(HaveKeyWithValue("messagesSent", 1.0))
		delivered(1)
		Expect(finished(must(api.Endpoint.ReplayMissing(ctx, app, "main", models.ReplayIn{Since: began}, nil)).Id)).To(HaveKeyWithValue("messagesSent", 1.0))
		delivered(2)
		Expect(r.requests()[2]).To(And(HaveField("ID()", missed.Id), HaveField("Body", "<a/>\n"), HaveField("Header", HaveKeyWithValue("Content-Type", []string{"text/xml"}))))
		Expect(finished(must(api.Endpoint.BulkReplay(ctx, app, "main", models.BulkReplayIn{Since: began, Tag: new("eu")}, nil)).Id)).To(HaveKeyWithValue("messagesSent", 1.0))
		delivered(3)
		must(api.MessageAttempt.Resend(ctx, app, missed.Id, "main", nil))
		delivered(4)
		Expect(api.Endpoint.GetStats(ctx, app, "main", nil)).To(HaveField("Success", int64(2)))
		usage := must(api.Statistics.AggregateAppStats(ctx, models.AppUsageStatsIn{Since: began, Until: began.Add(time.Hour), AppIds: []string{"acme", "nobody"}}, nil))
		Expect(usage.UnresolvedAppIds).To(ConsistOf("nobody"))
		Expect(json.Marshal(finished(usage.Id))).To(MatchJSON(`{"appStats":[{"appId":"` + app + `","appUid":"acme","messageDestinations":2}]}`))
		Expect(api.Endpoint.SendExample(ctx, app, "main", models.EventExampleIn{EventType: "order.created"}, nil)).To(HaveField("Payload", HaveKeyWithValue("total", 1.0)))

		By("handing out tokens")
		access := must(api.Authentication.AppPortalAccess(ctx, app, models.AppPortalAccessIn{
			FeatureFlags: []string{"beta"}, Capabilities: []models.AppPortalCapability{models.APPPORTALCAPABILITY_VIEW_BASE, models.APPPORTALCAPABILITY_MANAGE_TRANSFORMATIONS},
		}, nil))
		customer := goSDK(caller{p.url, "", access.Token}, note)
		Expect(customer.Endpoint.List(ctx, "acme", nil)).To(HaveField("Data", HaveLen(1)))
		Expect(customer.Authentication.Logout(ctx, nil)).To(Succeed())
		must(api.Authentication.DashboardAccess(ctx, app, nil)) //nolint:staticcheck // Programs still call it.
		Expect(api.Authentication.ExpireAll(ctx, app, models.ApplicationTokenExpireIn{}, nil)).To(Succeed())

		By("erasing and deleting")
		Expect(api.Message.ExpungeContent(ctx, app, message.Id)).To(Succeed())
		Expect(finished(must(api.Message.ExpungeAllContents(ctx, app, nil)).Id)).To(HaveKeyWithValue("messagesPurged", 2.0))
		Expect(api.Message.List(ctx, app, nil)).To(HaveField("Data", And(HaveLen(3), HaveEach(HaveField("Payload", HaveKey("expired"))))))
		Expect(api.BackgroundTask.List(ctx, &sdk.BackgroundTaskListOptions{Task: new(models.BACKGROUNDTASKTYPE_ENDPOINT_REPLAY)})).To(HaveField("Data", HaveLen(1)))
		Expect([]error{
			ops.Delete(ctx, op.Id), api.Endpoint.Delete(ctx, app, "main"), api.Application.Delete(ctx, app), api.EventType.Delete(ctx, "order.created", nil),
		}).To(HaveEach(Succeed()))

		for id, route := range p.routes() {
			if pattern := regexp.MustCompile("^" + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(route, "[^/]+") + "$"); !regexp.MustCompile(`^portal\.|^import\.|\.ping$`).MatchString(id) {
				Expect(slices.ContainsFunc(called, pattern.MatchString)).To(BeTrue(), "%s was not called", id)
			}
		}
	})

	It("can list whatever the API has accepted", func(ctx SpecContext) {
		owner, r := startPortal(startOperator()).owner(), newReceiver()
		owner.newEndpoint("acme", r.URL, `"throttleRate":70000`)
		payloads := []string{`[1,2]`, `"text"`, `7`, `null`, `{"huge":1e999}`}
		for _, payload := range payloads {
			owner.send("acme", payload)
		}
		api := goSDK(owner, func(string) {})
		Expect(api.Endpoint.List(ctx, "acme", nil)).To(HaveField("Data", ConsistOf(HaveField("ThrottleRate", new(uint16(65535))))))
		var listed []any
		for _, m := range slices.Backward(must(api.Message.List(ctx, "acme", nil)).Data) {
			listed = append(listed, m.Payload["rawPayload"])
		}
		Expect(listed).To(HaveExactElements(payloads))
	})
})

// These are the requests that the source of the SDK 1.99 makes. It keeps only the host of the server's URL, and sends each payload as text.
var _ = describeRecords("Svix's SDK for Java", func() {
	It("has its requests answered with the fields that its models need", func() {
		owner, r := startPortal(startOperator()).owner(), newReceiver()
		owner.token = strings.TrimSpace(outhook("apikey", "create", "java", "--role=editor"))
		requests := 0
		call := func(route, body string) (answer map[string]any) {
			GinkgoHelper()
			requests++
			got := owner.atRoot().must(route, body, "Content-Type", "application/json; charset=utf-8", "User-Agent", "svix-libs/1.99.1/java",
				"svix-req-id", fmt.Sprint(requests), "idempotency-key", fmt.Sprint("auto_", requests))
			_ = json.Unmarshal([]byte(got.Body), &answer) // A 204 has none.
			return answer
		}
		Expect(call("POST /app?get_if_exists=true", `{"name":"Acme","uid":"acme"}`)).To(HaveKeyWithValue("metadata", BeEmpty()))
		call("POST /event-type", `{"description":"New","name":"order.created"}`)
		endpoint := call("POST /app/acme/endpoint", `{"filterTypes":["order.created"],"url":"`+r.URL+`/hook?a={b}|c"}`)
		By("showing a URL that java.net.URI takes")
		Expect(endpoint).To(HaveKeyWithValue("url", r.URL+"/hook?a=%7Bb%7D%7Cc"))
		call("PUT /app/acme/endpoint/"+endpoint["id"].(string), `{"filterTypes":["order.created"],"url":"`+endpoint["url"].(string)+`"}`)

		const payload = "{\n  \"total\" : 250.00,\r\n  \"note\" : \"<é>\"\n}\n"
		sent := call("POST /app/acme/msg", `{"eventType":"order.created","payload":{},"transformationsParams":{"rawPayload":`+string(must(json.Marshal(payload)))+`}}`)
		Expect(sent).To(HaveKeyWithValue("payload", HaveKeyWithValue("total", 250.0)))
		key := call("GET /app/acme/endpoint/"+endpoint["id"].(string)+"/secret", "")["key"].(string)
		Expect(r.first()).To(And(verifiedBy(key), HaveField("Body", payload), HaveField("URL", "/hook?a={b}|c"), HaveField("Header", HaveKeyWithValue("Content-Type", []string{"application/json"}))))

		call("POST /app/acme/msg", `{"eventType":"order.created","payload":{},"transformationsParams":{"rawPayload":"a,b\u0000\r\n","headers":{"content-type":"text/csv"}}}`)
		Eventually(r.requests).Should(ContainElement(And(verifiedBy(key), HaveField("Body", "a,b\x00\r\n"), HaveField("Header", HaveKeyWithValue("Content-Type", []string{"text/csv"})))))

		By("taking times as OffsetDateTime writes them")
		Expect(call("GET /app/acme/msg?after=2020-01-01T02%3A00%3A00%2B02%3A00&event_types=order.created%2Corder.paid", "")).To(HaveKeyWithValue("data", HaveLen(2)))
		Expect(call("GET /app/acme/msg?before=2020-01-01T02%3A00Z", "")).To(HaveKeyWithValue("data", BeEmpty()))
		Expect(call("POST /app/acme/endpoint/"+endpoint["id"].(string)+"/recover", `{"since":"2020-01-01T00:00:00.123456789+01:00"}`)).To(HaveKeyWithValue("task", "endpoint.recover"))
		token := call("POST /auth/app-portal-access/acme", `{}`)["token"].(string)
		owner.token = token
		call("POST /auth/logout", "")
	})
})
