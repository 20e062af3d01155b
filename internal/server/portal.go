package server

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/pkg/webhook"
)

// PortalSignature is the header by which a request shows that it is the portal's. The two programs share the encryption keys, so
// no key of the portal's caller has to travel on. To repeat such a request changes nothing, since each event has an id.
const PortalSignature = "Outhook-Portal-Signature"

// What the portal asks of the operator. Each is the end of a path.
const (
	// PortalMessage publishes an event for the application that the parameter for names.
	PortalMessage = "message"
	// PortalTest sends an event to the endpoint that it names, and no other.
	PortalTest = "test"
	// PortalAddress has the origin of a URL as its body. It gets 422 if the egress rules block that.
	PortalAddress = "address"
)

// Portal is what it takes to answer the portal.
type Portal struct {
	Database *database.Store
	Resolver *subscription.Resolver
}

func (a *API) servePortal(w http.ResponseWriter, req *http.Request) {
	body, err := a.readSigned(req)
	if err != nil {
		writeProblem(w, webhook.Problem{}, err)
		return
	}
	namespace, subject := req.PathValue("namespace"), req.URL.Query().Get("for")
	var e webhook.Event
	if req.PathValue("request") != PortalAddress {
		e, err = parseForPortal(body)
	}
	switch request := req.PathValue("request"); {
	case err != nil && statusOf(err) == http.StatusServiceUnavailable:
		err = refuse(http.StatusBadRequest, "%v", err)
	case err != nil:
	case request == PortalMessage:
		application, _ := strconv.ParseInt(subject, 10, 64) // The portal has signed it.
		status, err := a.accept(w, req, e, publish.Options{Application: application})
		a.report(req, status, err)
		return
	case request == PortalTest:
		err = a.test(req, types.NamespacedName{Namespace: namespace, Name: subject}, e)
	case request == PortalAddress:
		if blocked := a.Portal.Resolver.CheckURL(req.Context(), namespace, string(body)); blocked != nil {
			err = refuse(http.StatusUnprocessableEntity, "%v", blocked)
		}
	default:
		err = refuse(http.StatusNotImplemented, "this operator is older than the portal")
	}
	if err != nil {
		writeProblem(w, webhook.Problem{}, err)
		return
	}
	writeJSON(w, http.StatusAccepted, "application/json", webhook.Receipt{ID: e.ID, Deliveries: []webhook.Delivery{}})
}

// MarshalForPortal returns the body of a request with an event. Its data follows the first line, so that it keeps the white space around it.
func MarshalForPortal(e webhook.Event) ([]byte, error) {
	data := e.Data
	e.Data = nil
	head, err := webhook.MarshalEvent(e)
	return append(append(head, '\n'), data...), err
}

func parseForPortal(body []byte) (webhook.Event, error) {
	head, data, _ := bytes.Cut(body, []byte("\n"))
	e, err := event.Parse(head)
	if err != nil {
		return e, err
	}
	if err := event.CheckData(data); err != nil {
		return e, fmt.Errorf("data: %w", err)
	}
	e.Data = data
	return e, nil
}

// readSigned returns the body of a request that is the portal's.
func (a *API) readSigned(req *http.Request) ([]byte, error) {
	if a.Portal == nil {
		return nil, refuse(http.StatusServiceUnavailable, "the operator has no database: give it the portal's --database-url-file and --encryption-key-file")
	}
	body, err := io.ReadAll(io.LimitReader(req.Body, event.MaxDocumentSize+1))
	if err != nil {
		return nil, readError(err)
	} else if len(body) > event.MaxDocumentSize {
		return nil, event.ErrTooLarge
	}
	keys, err := a.Portal.Database.Keyring.Keys()
	switch {
	case err != nil:
		return nil, refuse(http.StatusServiceUnavailable, "the operator has no encryption key: give it the portal's --encryption-key-file")
	case !keys.Verify(req.Header.Get(PortalSignature), req.URL.RequestURI(), body):
		return nil, refuse(http.StatusServiceUnavailable, "the operator and the portal have no encryption key in common: give both the same --encryption-key-file")
	}
	return body, a.checkWatched(req.PathValue("namespace"))
}

func (a *API) test(req *http.Request, key types.NamespacedName, e webhook.Event) error {
	endpoint, err := a.Portal.Database.Endpoint(req.Context(), key)
	if err != nil {
		return err
	} else if endpoint == nil {
		return refuse(http.StatusNotFound, "the endpoint has just been deleted")
	}
	_, err = a.Publisher.PublishTest(req.Context(), endpoint, e)
	return err
}
