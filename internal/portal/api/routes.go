package api

import (
	"net/http"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/token"
)

// The kinds to which an API key needs rights.
const (
	tenants       = "webhooktenants"
	subscriptions = "webhooksubscriptions"
	eventTypes    = "webhookeventtypes"
	deliveries    = "webhookdeliveries"
)

// sendMessage is the operation that has a rate limit of its own.
const sendMessage = "message.create"

// maxPayloadBody has room for a payload or a schema, and for the fields around it. A raw payload is a string, in which it may take twice its size.
const maxPayloadBody = 2*event.MaxDataSize + maxBody

// maxImportBody has room for an application with a thousand endpoints.
const maxImportBody = 8 << 20

const ok, created, accepted, empty = http.StatusOK, http.StatusCreated, http.StatusAccepted, http.StatusNoContent

// changing is the right to change an endpoint. Whoever has it can have its credentials sent to them, so it is the right to read keys too.
var changing = may(subscriptions, "update")

// addRoutes is the table of operations. may says what an API key's owner must be allowed, and or lets a portal token in too.
func (a *API) addRoutes() {
	const (
		app      = "/app/{app_id}"
		endpoint = app + "/endpoint/{endpoint_id}"
		message  = app + "/msg/{msg_id}"
	)
	op := func(id, route string, status int, who access) operation {
		return operation{id: id, route: route, status: status, access: who}
	}
	large := func(o operation) operation { o.maxBody = maxPayloadBody; return o }
	reading, resending := may(deliveries, "list").or(token.ViewBase), may(deliveries, "patch").or(token.CreateAttempts)

	add(a, op("health.get", "GET /health", empty, access{open: true}), func(*call, *none) (*none, error) { return nil, nil })

	add(a, op("health.ping", "GET /health/ping", empty, access{open: true}), func(*call, *none) (*none, error) { return nil, nil })

	add(a, op("application.list", "GET /app", ok, may(tenants, "list")), (*call).listApplications)
	add(a, op("application.create", "POST /app", created, may(tenants, "create", "get")), (*call).createApplication)
	add(a, op("application.get", "GET "+app, ok, may(tenants, "get").or(token.ViewBase)), of((*call).tenant, (*call).getApplication))
	add(a, op("application.upsert", "PUT "+app, ok, may(tenants, "update", "create")), (*call).upsertApplication)
	add(a, op("application.patch", "PATCH "+app, ok, may(tenants, "update")), of((*call).anyTenant, (*call).patchApplication))
	add(a, op("application.delete", "DELETE "+app, empty, may(tenants, "delete").and(subscriptions, "delete")), of((*call).anyTenant, (*call).deleteApplication))

	a.addEndpointRoutes("endpoint", app+"/endpoint", false)
	add(a, op("endpoint.patch", "PATCH "+endpoint, ok, changing.or(token.ManageEndpoint)), of((*call).ownEndpoint, (*call).patchEndpoint))
	add(a, op("endpoint.patchHeaders", "PATCH "+endpoint+"/headers", empty, changing.or(token.ManageEndpoint)), (*call).patchHeaders)
	add(a, op("endpoint.getStats", "GET "+endpoint+"/stats", ok, reading), of((*call).endpoint, (*call).getStats))
	add(a, op("endpoint.recover", "POST "+endpoint+"/recover", accepted, resending), of((*call).endpoint, (*call).recoverEndpoint))
	add(a, op("endpoint.bulkReplay", "POST "+endpoint+"/bulk-replay", accepted, resending), of((*call).endpoint, (*call).bulkReplay))
	add(a, op("endpoint.replayMissing", "POST "+endpoint+"/replay-missing", accepted, resending), of((*call).ownEndpoint, (*call).replayMissing))
	add(a, op("endpoint.sendExample", "POST "+endpoint+"/send-example", accepted, changing.or(token.CreateAttempts)), of((*call).ownEndpoint, (*call).sendExample))

	add(a, large(op(sendMessage, "POST "+app+"/msg", accepted, may(deliveries, "create"))), (*call).createMessage)
	a.describeMessage()
	add(a, op("message.list", "GET "+app+"/msg", ok, reading), of((*call).filterOfMessages, (*call).listMessages))
	add(a, op("message.get", "GET "+message, ok, reading), of((*call).message, (*call).getMessage))
	add(a, op("message.expungeContent", "DELETE "+message+"/content", empty, may(deliveries, "delete")), of((*call).message, (*call).expungeMessage))
	add(a, op("message.expungeAllContents", "POST "+app+"/msg/expunge-all-contents", accepted, may(deliveries, "delete")), of((*call).tenant, (*call).expungeAll))

	add(a, op("messageAttempt.listByEndpoint", "GET "+app+"/attempt/endpoint/{endpoint_id}", ok, reading), of((*call).endpoint, (*call).listAttemptsOfEndpoint))
	add(a, op("messageAttempt.listByMsg", "GET "+app+"/attempt/msg/{msg_id}", ok, reading), of((*call).deliveries, (*call).listAttemptsOfMessage))
	add(a, op("messageAttempt.listAttemptedMessages", "GET "+endpoint+"/msg", ok, reading), of((*call).endpoint, (*call).listMessagesOfEndpoint))
	add(a, op("messageAttempt.listAttemptedDestinations", "GET "+message+"/endpoint", ok, reading.and(subscriptions, "list")), of((*call).deliveries, (*call).listDestinations))
	add(a, op("messageAttempt.get", "GET "+message+"/attempt/{attempt_id}", ok, reading), of((*call).attempt, (*call).getAttempt))
	add(a, op("messageAttempt.expungeContent", "DELETE "+message+"/attempt/{attempt_id}/content", empty, may(deliveries, "delete")), of((*call).attempt, (*call).expungeAttempt))
	add(a, op("messageAttempt.resend", "POST "+message+"/endpoint/{endpoint_id}/resend", accepted, resending), of((*call).endpoint, (*call).resend))

	add(a, op("eventType.list", "GET /event-type", ok, may(eventTypes, "list").or(token.ViewBase)), (*call).listEventTypes)
	add(a, large(op("eventType.create", "POST /event-type", created, may(eventTypes, "create", "update"))), (*call).createEventType)
	add(a, op("eventType.get", "GET /event-type/{event_type_name}", ok, may(eventTypes, "get").or(token.ViewBase)), of((*call).eventType, (*call).getEventType))
	add(a, large(op("eventType.upsert", "PUT /event-type/{event_type_name}", ok, may(eventTypes, "update", "create"))), (*call).upsertEventType)
	add(a, large(op("eventType.patch", "PATCH /event-type/{event_type_name}", ok, may(eventTypes, "update"))), of((*call).eventType, (*call).patchEventType))
	add(a, op("eventType.delete", "DELETE /event-type/{event_type_name}", empty, may(eventTypes, "delete")), of((*call).eventType, (*call).deleteEventType))

	add(a, op("authentication.appPortalAccess", "POST /auth/app-portal-access/{app_id}", ok, may(tenants, "get")), (*call).issueToken)
	add(a, op("authentication.dashboardAccess", "POST /auth/dashboard-access/{app_id}", ok, may(tenants, "get")), (*call).issueToken)
	add(a, op("authentication.expireAll", "POST /auth/app/{app_id}/expire-all", empty, may(tenants, "update")), of((*call).anyTenant, (*call).expireAll))
	add(a, op(logOut, "POST /auth/logout", empty, access{capability: token.ViewBase}), (*call).logOut)

	a.addEndpointRoutes("operationalWebhookEndpoint", "/operational-webhook/endpoint", true)

	add(a, op("backgroundTask.list", "GET /background-task", ok, may(deliveries, "list")), (*call).listTasks)
	add(a, op("backgroundTask.get", "GET /background-task/{task_id}", ok, reading), of((*call).task, (*call).getTask))
	add(a, op("statistics.aggregateAppStats", "POST /stats/usage/app", accepted, may(deliveries, "list").and(tenants, "list")), (*call).countUsage)

	// kubectl outhook import svix calls these.
	importing := may(tenants, "create", "update").and(subscriptions, "create", "update", "delete")
	add(a, operation{id: "import.application", route: "PUT /import" + app, status: ok, access: importing, maxBody: maxImportBody}, (*call).importApplication)
	add(a, operation{id: "import.operationalEndpoints", route: "PUT /import/operational-webhook", status: ok, access: importing, maxBody: maxImportBody, operational: true}, (*call).importApplication)

	// Svix has none of these. They tell the web pages what its API does not.
	viewing := may(subscriptions, "list").or(token.ViewBase)
	add(a, op("portal.getSession", "GET /auth/session", ok, access{capability: token.ViewBase}), (*call).getSession)
	add(a, op("portal.listOverviews", "GET "+app+"/overview", ok, viewing), of((*call).endpoints, (*call).listOverviews))
	add(a, op("portal.getOverview", "GET "+endpoint+"/overview", ok, viewing), of((*call).endpoint, (*call).getOverview))
	add(a, op("portal.countOutcomes", "GET "+endpoint+"/outcomes", ok, reading), of((*call).endpoint, (*call).countOutcomes))
	add(a, op("portal.countUndelivered", "GET "+endpoint+"/undelivered", ok, reading), of((*call).endpoint, (*call).countUndelivered))
	add(a, op("portal.stopTask", "POST /background-task/{task_id}/stop", empty, resending), of((*call).task, (*call).stopTask))
	add(a, op("portal.listDeliveries", "GET "+app+"/delivery", ok, reading), (*call).listDeliveries)
	add(a, op("portal.getDelivery", "GET "+endpoint+"/delivery/{msg_id}", ok, reading), of((*call).endpoint, (*call).getDelivery))
	add(a, op("portal.resend", "POST "+endpoint+"/delivery/{msg_id}/resend", accepted, resending), of((*call).endpoint, (*call).resendUnlessDelivered))
	add(a, op("portal.listMessages", "GET "+app+"/message", ok, reading), of((*call).filterOfMessages, (*call).listMessageOverviews))
	add(a, op("portal.getMessage", "GET "+app+"/message/{msg_id}", ok, reading), of((*call).message, (*call).getMessageOverview))
	add(a, op("portal.getCatalogEntry", "GET /catalog/{event_type_name}", ok, may(eventTypes, "get").or(token.ViewBase)), of((*call).eventType, (*call).getCatalogEntry))
}

// addEndpointRoutes adds those that customers' endpoints and operational ones have in common. No portal token reaches the latter.
func (a *API) addEndpointRoutes(tag, all string, operational bool) {
	one := all + "/{endpoint_id}"
	op := func(id, route string, status int, who access) operation {
		if operational {
			who.capability = ""
		}
		return operation{id: tag + "." + id, route: route, status: status, access: who, operational: operational}
	}
	add(a, op("list", "GET "+all, ok, may(subscriptions, "list").or(token.ViewBase)), of((*call).endpoints, (*call).listEndpoints))
	add(a, op("create", "POST "+all, created, may(subscriptions, "create").or(token.ManageEndpoint)), of((*call).tenant, (*call).createEndpoint))
	add(a, op("get", "GET "+one, ok, may(subscriptions, "get").or(token.ViewBase)), of((*call).endpoint, (*call).getEndpoint))
	add(a, op("upsert", "PUT "+one, ok, may(subscriptions, "update", "create").or(token.ManageEndpoint)), of((*call).endpoints, (*call).upsertEndpoint))
	add(a, op("delete", "DELETE "+one, empty, may(subscriptions, "delete").or(token.ManageEndpoint)), of((*call).ownEndpoint, (*call).deleteEndpoint))
	add(a, op("getSecret", "GET "+one+"/secret", ok, changing.or(token.ViewEndpointSecret)), of((*call).ownEndpoint, (*call).getSecret))
	add(a, op("rotateSecret", "POST "+one+"/secret/rotate", empty, changing.or(token.ManageEndpointSecret)), (*call).rotateSecret)
	add(a, op("getHeaders", "GET "+one+"/headers", ok, may(subscriptions, "get").or(token.ViewBase)), of((*call).endpoint, (*call).getHeaders))
	add(a, op("setHeaders", "PUT "+one+"/headers", empty, changing.or(token.ManageEndpoint)), (*call).setHeaders)
}
