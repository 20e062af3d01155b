package history

import (
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/json"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/text"
)

const maxPatchBytes, maxRequestBytes = 8 << 10, 512

// A patch is all that a merge patch of a record may hold.
type patch struct {
	Metadata struct {
		ResourceVersion string `json:"resourceVersion"`
		// A null removes an annotation.
		Annotations map[string]*string `json:"annotations"`
	} `json:"metadata"`

	dryRun bool
}

var errOnlyRequests = fmt.Errorf("only the annotations %s and %s can be set on a WebhookRecord", v1alpha1.RetryAnnotation, v1alpha1.EraseAnnotation)

func readPatch(c call) (p patch, err error) {
	mediaType, _, _ := mime.ParseMediaType(c.Header.Get("Content-Type"))
	if kind := types.PatchType(mediaType); kind != types.MergePatchType && kind != types.StrategicMergePatchType {
		return p, apierrors.NewGenericServerResponse(http.StatusUnsupportedMediaType, c.Verb, resource, c.Name, "a WebhookRecord takes only a merge patch", 0, false)
	}
	body, err := io.ReadAll(io.LimitReader(c.Body, maxPatchBytes+1))
	if err != nil {
		return p, err
	}
	if unknown, err := json.UnmarshalStrict(body, &p); err != nil || len(unknown) > 0 {
		return p, apierrors.NewBadRequest(errOnlyRequests.Error())
	}
	for name, value := range p.Metadata.Annotations {
		switch {
		case name != v1alpha1.RetryAnnotation && name != v1alpha1.EraseAnnotation:
			return p, apierrors.NewBadRequest(errOnlyRequests.Error())
		case value == nil:
		case len(*value) > maxRequestBytes:
			return p, apierrors.NewBadRequest(fmt.Sprintf("%s must have at most %d bytes", name, maxRequestBytes))
		case name == v1alpha1.EraseAnnotation && (*value == "" || text.Line(*value, maxRequestBytes) != *value):
			return p, apierrors.NewBadRequest(name + " must be one line of text")
		default:
			// The admission policy does this for other kinds, and does not see this one.
			if _, author, named := strings.Cut(*value, " by "); named && author != c.user.Username {
				return p, apierrors.NewForbidden(resource, c.Name, fmt.Errorf(`a request by annotation must be "<token>" or "<token> by %s"`, c.user.Username))
			}
		}
	}
	p.dryRun = c.URL.Query().Has("dryRun")
	return p, nil
}

func (a *API) patch(c call) (any, error) {
	p, err := readPatch(c)
	if err != nil {
		return nil, err
	}
	row, err := a.Database.Get(c.Context(), c.Namespace, c.Name)
	switch version := p.Metadata.ResourceVersion; {
	case err != nil:
		return nil, err
	case version != "" && version != row.ResourceVersion:
		return nil, apierrors.NewConflict(resource, c.Name, errors.New("it has changed"))
	case p.Metadata.Annotations[v1alpha1.RetryAnnotation] != nil && delivery.From(row.WebhookDelivery).IsErased():
		return nil, apierrors.NewConflict(resource, c.Name, delivery.Erased)
	}
	rows, err := a.apply(c, p, []database.Row{row})
	if err != nil {
		return nil, err
	} else if len(rows) == 0 {
		return nil, apierrors.NewNotFound(resource, c.Name)
	}
	return a.presentOne(c, rows[0])
}

// patchPage patches the records that a list with the same parameters would return, and answers with those that took the patch.
// It passes over those that have its request for a retry, so a caller who was cut short can start again and still come to an end.
func (a *API) patchPage(c call) (any, error) {
	p, err := readPatch(c)
	if err == nil && p.Metadata.ResourceVersion != "" {
		err = apierrors.NewBadRequest("a patch of several records cannot have a resourceVersion")
	}
	if err != nil {
		return nil, err
	}
	rows, next, err := a.page(c, ptr.Deref(p.Metadata.Annotations[v1alpha1.RetryAnnotation], ""))
	if err == nil {
		rows, err = a.apply(c, p, rows)
	}
	if err != nil {
		return nil, err
	}
	return a.presentPage(c, rows, next)
}

// apply returns the new versions of the records that still exist.
func (a *API) apply(c call, p patch, rows []database.Row) (_ []database.Row, err error) {
	if p.dryRun {
		return rows, nil
	}
	if value, set := p.Metadata.Annotations[v1alpha1.RetryAnnotation]; set {
		if rows, err = a.Database.SetRetry(c.Context(), rows, ptr.Deref(value, "")); err != nil {
			return nil, err
		}
	}
	if value := p.Metadata.Annotations[v1alpha1.EraseAnnotation]; value != nil {
		return a.Database.Erase(c.Context(), rows, *value)
	}
	return rows, nil
}
