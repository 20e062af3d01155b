package schema

import (
	"google.golang.org/protobuf/encoding/protowire"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
)

// decodeStatus reads a status of version 1, which is a Protocol Buffers message.
func decodeStatus(stored []byte) (v1alpha1.WebhookDeliveryStatus, error) {
	m, err := parse(stored)
	status := v1alpha1.WebhookDeliveryStatus{
		ObservedGeneration: m.numbers[1], Phase: v1alpha1.Phase(m.text(2)), EventID: m.text(3), AttemptCount: int32(m.numbers[4]), Sequence: m.numbers[5],
		ScheduleStart: int32(m.numbers[6]), RestartedAt: m.time(7), LastHandledRetry: m.text(8), LastStatusCode: int32(m.numbers[9]),
		NextRetryAt: m.time(10), ClaimExpiresAt: m.time(11), SubscriptionMissingSince: m.time(12), DeliveredAt: m.time(13), CompletedAt: m.time(14),
		Subscription: v1alpha1.SubscriptionRecord{UID: types.UID(m.text(15)), Version: m.numbers[16], SucceededTTL: m.text(17), FailedTTL: m.text(18)},
	}
	for _, field := range m.bytes[19] {
		a, err := parse(field)
		if err != nil {
			return status, err
		}
		status.Attempts = append(status.Attempts, v1alpha1.Attempt{
			Number: int32(a.numbers[1]), StartedAt: metav1.Unix(a.numbers[2], 0), DurationMillis: int32(a.numbers[3]), StatusCode: int32(a.numbers[4]),
			Reason: a.text(5), Message: a.text(6), ResponseExcerpt: a.text(7), TriggeredBy: a.text(8),
		})
	}
	for _, field := range m.bytes[20] {
		c, err := parse(field)
		if err != nil {
			return status, err
		}
		status.Conditions = append(status.Conditions, metav1.Condition{
			Type: c.text(1), Status: metav1.ConditionStatus(c.text(2)), ObservedGeneration: c.numbers[3], LastTransitionTime: metav1.Unix(c.numbers[4], 0),
			Reason: c.text(5), Message: c.text(6),
		})
	}
	for _, field := range m.bytes[21] {
		a, err := parse(field)
		if err != nil {
			return status, err
		}
		status.Announcement = &v1alpha1.Announcement{
			Type: v1alpha1.EventType(a.text(1)), ID: a.text(2), Time: metav1.Unix(a.numbers[3], 0), Message: a.text(4), Attempts: int32(a.numbers[5]), RetryAt: a.time(6),
		}
	}
	return status, err
}

// A message has its fields by their numbers.
type message struct {
	numbers map[protowire.Number]int64
	bytes   map[protowire.Number][][]byte
}

func parse(data []byte) (message, error) {
	m := message{map[protowire.Number]int64{}, map[protowire.Number][][]byte{}}
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			return m, protowire.ParseError(size)
		}
		value := data[protowire.SizeTag(number):size]
		if kind == protowire.VarintType {
			n, _ := protowire.ConsumeVarint(value)
			m.numbers[number] = int64(n)
		} else {
			field, _ := protowire.ConsumeBytes(value)
			m.bytes[number] = append(m.bytes[number], field)
		}
		data = data[size:]
	}
	return m, nil
}

func (m message) text(number protowire.Number) string {
	if len(m.bytes[number]) == 0 {
		return ""
	}
	return string(m.bytes[number][0])
}

func (m message) time(number protowire.Number) *metav1.Time {
	seconds, found := m.numbers[number]
	if !found {
		return nil
	}
	return new(metav1.Unix(seconds, 0))
}
