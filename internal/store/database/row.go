package database

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/util/clock"
)

// A rowID is the primary key of a delivery.
type rowID struct {
	event        int64
	subscription int32
}

// uid has the shape of a UUID. It holds the subscription, six bytes of the hash with which the delivery's name ends, and the event.
func (id rowID) uid(name string) types.UID {
	hash, _ := strconv.ParseUint(name[len(name)-20:len(name)-4], 16, 64)
	var uid uuid.UUID
	binary.BigEndian.PutUint64(uid[8:], uint64(id.event))
	binary.BigEndian.PutUint64(uid[2:], hash)
	binary.BigEndian.PutUint32(uid[0:], uint32(id.subscription))
	return types.UID(uid.String())
}

// idOf reads the UID of a delivery that comes from this package.
func idOf(uid types.UID) rowID {
	subscription, _ := strconv.ParseInt(string(uid[:8]), 16, 32)
	event, _ := strconv.ParseInt(string(uid[24:]), 16, 64)
	return rowID{event, int32(subscription)}
}

func keysOf(ids []rowID) queries.ReadRecordsParams {
	return queries.ReadRecordsParams{
		EventIds: column(ids, func(id rowID) int64 { return id.event }), SubscriptionIds: column(ids, func(id rowID) int32 { return id.subscription }),
	}
}

// A Row is a delivery without its payload.
type Row struct {
	*v1alpha1.WebhookDelivery
	// Key is that of its subscription.
	Key store.Key
	// EventSize is about that of its payload.
	EventSize int
	// Position is its place in a list.
	Position Position
}

// toRows takes the results of a statement.
func toRows(records []queries.Record, err error) ([]Row, error) {
	if err != nil {
		return nil, err
	}
	rows := make([]Row, len(records))
	for i, r := range records {
		d := &v1alpha1.WebhookDelivery{TypeMeta: historyv1alpha1.RecordType, ObjectMeta: metav1.ObjectMeta{
			Namespace: r.Namespace, Name: r.Name, UID: rowID{r.EventID, r.SubscriptionID}.uid(r.Name), Generation: 1,
			ResourceVersion: strconv.FormatInt(r.Version, 10), CreationTimestamp: clock.Seconds(r.CreatedAt.Time),
		}}
		var ended []v1alpha1.Attempt
		err := errors.Join(json.Unmarshal(r.Annotations, &d.Annotations), json.Unmarshal(r.Status, &d.Status), json.Unmarshal(r.Attributes, &d.Spec.Event))
		if err == nil && r.Attempts != nil {
			err = json.Unmarshal(r.Attempts, &ended)
		}
		if err != nil {
			return nil, fmt.Errorf("reading record %s: %w", r.Name, err)
		}
		d.Spec.Subscription, d.Status.Attempts = v1alpha1.ObjectName(r.Subscription), append(ended, d.Status.Attempts...)
		if r.ErasedBy != "" {
			metav1.SetMetaDataAnnotation(&d.ObjectMeta, v1alpha1.ErasedAnnotation, r.ErasedBy)
		}
		rows[i] = Row{d, keyFor(r.NamespaceUID, r.Namespace, r.Subscription), int(r.EventBytes), positionAt(r.CreatedAt.Time, r.Serial)}
	}
	return rows, nil
}

func keyFor(namespaceUID, namespace, subscription string) store.Key {
	return store.Key{NamespacedName: types.NamespacedName{Namespace: namespace, Name: subscription}, NamespaceUID: types.UID(namespaceUID)}
}

// never is later than any time that is stored.
var never = time.Date(9999, time.December, 31, 0, 0, 0, 0, time.UTC)

func timestamp(t time.Time) pgtype.Timestamptz { return pgtype.Timestamptz{Time: t, Valid: true} }

// orNull is timestamp, but NULL for the zero time.
func orNull(t time.Time) pgtype.Timestamptz { return pgtype.Timestamptz{Time: t, Valid: !t.IsZero()} }
