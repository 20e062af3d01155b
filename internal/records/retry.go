package records

import (
	"context"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/request"
)

// RetryObject asks for another attempt at a WebhookDelivery, unless it has been delivered since it was seen. It returns the latest version.
func RetryObject(ctx context.Context, c client.Client, seen *v1alpha1.WebhookDelivery, r request.Request) (*v1alpha1.WebhookDelivery, error) {
	latest := seen.DeepCopy()
	err := retry.RetryOnConflict(retry.DefaultRetry, func() error {
		before := latest.DeepCopy()
		metav1.SetMetaDataAnnotation(&latest.ObjectMeta, v1alpha1.RetryAnnotation, string(r))
		err := c.Patch(ctx, latest, client.MergeFromWithOptions(before, client.MergeFromWithOptimisticLock{}))
		if !apierrors.IsConflict(err) {
			return err
		}
		latest = &v1alpha1.WebhookDelivery{}
		if unread := c.Get(ctx, client.ObjectKeyFromObject(seen), latest); unread != nil || latest.UID != seen.UID || delivery.DeliveredSince(seen.Status, latest.Status) {
			return unread
		}
		return err
	})
	return latest, err
}
