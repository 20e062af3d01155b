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

// maxPayloadBody has room for a payload or a schema, and for the fields around it.
const maxPayloadBody = event.MaxDataSize + maxBody

// addRoutes is the table of operations. may says what an API key's owner must be allowed, and or lets a portal token in too.
func (a *API) addRoutes() {
	const (
		ok, created, accepted, empty = http.StatusOK, http.StatusCreated, http.StatusAccepted, http.StatusNoContent

		app      = "/app/{app_id}"
		endpoint = app + "/endpoint/{endpoint_id}"
		message  = app + "/msg/{msg_id}"
	)
	op := func(id, route string, status int, who access) operation {
		return operation{id: id, route: route, status: status, access: who}
	}
	large := func(o operation) operation { o.maxBody = maxPayloadBody; return o }
	// Whoever may change an endpoint can have its credentials sent to them, so that is the right to read keys too.
	changing, reading := may(subscriptions, "update"), may(deliveries, "list").or(token.ViewBase)

	add(a, op("health.get", "GET /health", empty, access{open: true}), func(*call, *none) (*none, error) { return nil, nil })

	add(a, op("application.list", "GET /app", ok, may(tenants, "list")), (*call).listApplications)
	add(a, op("application.create", "POST /app", created, may(tenants, "create", "get")), (*call).createApplication)
	add(a, op("application.get", "GET "+app, ok, may(tenants, "get").or(token.ViewBase)), of((*call).tenant, (*call).getApplication))
	add(a, op("application.upsert", "PUT "+app, ok, may(tenants, "update", "create")), (*call).upsertApplication)
	add(a, op("application.patch", "PATCH "+app, ok, may(tenants, "update")), of((*call).anyTenant, (*call).patchApplication))
	add(a, op("application.delete", "DELETE "+app, empty, may(tenants, "delete").and(subscriptions, "delete")), of((*call).anyTenant, (*call).deleteApplication))

	add(a, op("endpoint.list", "GET "+app+"/endpoint", ok, may(subscriptions, "list").or(token.ViewBase)), of((*call).endpoints, (*call).listEndpoints))
	add(a, op("endpoint.create", "POST "+app+"/endpoint", created, may(subscriptions, "create").or(token.ManageEndpoint)), of((*call).tenant, (*call).createEndpoint))
	add(a, op("endpoint.get", "GET "+endpoint, ok, may(subscriptions, "get").or(token.ViewBase)), of((*call).endpoint, (*call).getEndpoint))
	add(a, op("endpoint.upsert", "PUT "+endpoint, ok, may(subscriptions, "update", "create").or(token.ManageEndpoint)), of((*call).endpoints, (*call).upsertEndpoint))
	add(a, op("endpoint.patch", "PATCH "+endpoint, ok, changing.or(token.ManageEndpoint)), of((*call).ownEndpoint, (*call).patchEndpoint))
	add(a, op("endpoint.delete", "DELETE "+endpoint, empty, may(subscriptions, "delete").or(token.ManageEndpoint)), of((*call).ownEndpoint, (*call).deleteEndpoint))
	add(a, op("endpoint.getSecret", "GET "+endpoint+"/secret", ok, changing.or(token.ViewEndpointSecret)), of((*call).ownEndpoint, (*call).getSecret))
	add(a, op("endpoint.rotateSecret", "POST "+endpoint+"/secret/rotate", empty, changing.or(token.ManageEndpointSecret)), (*call).rotateSecret)
	add(a, op("endpoint.getHeaders", "GET "+endpoint+"/headers", ok, may(subscriptions, "get").or(token.ViewBase)), of((*call).endpoint, (*call).getHeaders))
	add(a, op("endpoint.setHeaders", "PUT "+endpoint+"/headers", empty, changing.or(token.ManageEndpoint)), (*call).setHeaders)
	add(a, op("endpoint.patchHeaders", "PATCH "+endpoint+"/headers", empty, changing.or(token.ManageEndpoint)), (*call).patchHeaders)
	add(a, op("endpoint.getStats", "GET "+endpoint+"/stats", ok, reading), of((*call).endpoint, (*call).getStats))
	add(a, op("endpoint.recover", "POST "+endpoint+"/recover", accepted, may(deliveries, "patch").or(token.CreateAttempts)), of((*call).endpoint, (*call).recoverEndpoint))
	add(a, op("endpoint.sendExample", "POST "+endpoint+"/send-example", accepted, changing.or(token.CreateAttempts)), of((*call).ownEndpoint, (*call).sendExample))

	add(a, large(op(sendMessage, "POST "+app+"/msg", accepted, may(deliveries, "create"))), (*call).createMessage)
	a.describeMessage()
	add(a, op("message.list", "GET "+app+"/msg", ok, reading), of((*call).filterOfTenant, (*call).listMessages))
	add(a, op("message.get", "GET "+message, ok, reading), (*call).getMessage)
	add(a, op("message.expungeContent", "DELETE "+message+"/content", empty, may(deliveries, "delete")), (*call).expungeMessage)

	add(a, op("messageAttempt.listByEndpoint", "GET "+app+"/attempt/endpoint/{endpoint_id}", ok, reading), of((*call).endpoint, (*call).listAttemptsOfEndpoint))
	add(a, op("messageAttempt.listByMsg", "GET "+app+"/attempt/msg/{msg_id}", ok, reading), (*call).listAttemptsOfMessage)
	add(a, op("messageAttempt.listAttemptedMessages", "GET "+endpoint+"/msg", ok, reading), of((*call).endpoint, (*call).listMessagesOfEndpoint))
	add(a, op("messageAttempt.listAttemptedDestinations", "GET "+message+"/endpoint", ok, reading.and(subscriptions, "list")), (*call).listDestinations)
	add(a, op("messageAttempt.get", "GET "+message+"/attempt/{attempt_id}", ok, reading), (*call).getAttempt)
	add(a, op("messageAttempt.resend", "POST "+message+"/endpoint/{endpoint_id}/resend", accepted, may(deliveries, "patch").or(token.CreateAttempts)), of((*call).endpoint, (*call).resend))

	add(a, op("eventType.list", "GET /event-type", ok, may(eventTypes, "list").or(token.ViewBase)), (*call).listEventTypes)
	add(a, large(op("eventType.create", "POST /event-type", created, may(eventTypes, "create", "update"))), (*call).createEventType)
	add(a, op("eventType.get", "GET /event-type/{event_type_name}", ok, may(eventTypes, "get").or(token.ViewBase)), of((*call).eventType, (*call).getEventType))
	add(a, large(op("eventType.upsert", "PUT /event-type/{event_type_name}", ok, may(eventTypes, "update", "create"))), (*call).upsertEventType)
	add(a, large(op("eventType.patch", "PATCH /event-type/{event_type_name}", ok, may(eventTypes, "update"))), of((*call).eventType, (*call).patchEventType))
	add(a, op("eventType.delete", "DELETE /event-type/{event_type_name}", empty, may(eventTypes, "delete")), of((*call).eventType, (*call).deleteEventType))

	add(a, op("authentication.appPortalAccess", "POST /auth/app-portal-access/{app_id}", ok, may(tenants, "get")), (*call).issueToken)
	add(a, op("authentication.expireAll", "POST /auth/app/{app_id}/expire-all", empty, may(tenants, "update")), of((*call).anyTenant, (*call).expireAll))
	add(a, op(logOut, "POST /auth/logout", empty, access{capability: token.ViewBase}), (*call).logOut)

	// Svix has none of these. They tell the web pages what its API does not.
	viewing := may(subscriptions, "list").or(token.ViewBase)
	add(a, op("portal.getSession", "GET /auth/session", ok, access{capability: token.ViewBase}), (*call).getSession)
	add(a, op("portal.listOverviews", "GET "+app+"/overview", ok, viewing), of((*call).endpoints, (*call).listOverviews))
	add(a, op("portal.getOverview", "GET "+endpoint+"/overview", ok, viewing), of((*call).endpoint, (*call).getOverview))
	add(a, op("portal.countOutcomes", "GET "+endpoint+"/outcomes", ok, reading), of((*call).endpoint, (*call).countOutcomes))
	add(a, op("portal.countUndelivered", "GET "+endpoint+"/undelivered", ok, reading), of((*call).endpoint, (*call).countUndelivered))
	add(a, op("portal.listDeliveries", "GET "+app+"/delivery", ok, reading), of((*call).filterOfTenant, (*call).listDeliveries))
	add(a, op("portal.getDelivery", "GET "+endpoint+"/delivery/{msg_id}", ok, reading), of((*call).endpoint, (*call).getDelivery))
	add(a, op("portal.getCatalogEntry", "GET /catalog/{event_type_name}", ok, may(eventTypes, "get").or(token.ViewBase)), of((*call).eventType, (*call).getCatalogEntry))
}
