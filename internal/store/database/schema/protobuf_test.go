package schema

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = Describe("A status of version 1", func() {
	It("that is cut short gives an error", func() {
		Expect(decodeStatus([]byte("\x12\x05pha"))).Error().To(HaveOccurred())
		Expect(decodeStatus([]byte("\x9a\x01\x02\x2a\x05"))).Error().To(HaveOccurred())
	})

	It("keeps its meaning", func() {
		const stored = "\x08\x01\x12\x05phase\x1a\x02id\x20\x04\x28\x05\x30\x06\x38\x07\x42\x05retry\x48\x09\x50\x0a\x58\x0b\x60\x0c\x68\x0d\x70\x0e" +
			"\x7a\x03uid\x80\x01\x10\x8a\x01\x0217\x92\x01\x0218" +
			"\x9a\x01\x14\x08\x01\x10\x02\x18\x03\x20\x04\x2a\x015\x32\x016\x3a\x017\x42\x018" +
			"\xa2\x01\x10\x0a\x011\x12\x012\x18\x03\x20\x04\x2a\x015\x32\x016" +
			"\xaa\x01\x0f\x0a\x011\x12\x012\x18\x03\x22\x014\x28\x05\x30\x06"
		at := func(seconds int64) *metav1.Time { return new(metav1.Unix(seconds, 0)) }
		Expect(decodeStatus([]byte(stored))).To(Equal(v1alpha1.WebhookDeliveryStatus{
			ObservedGeneration: 1, Phase: "phase", EventID: "id", AttemptCount: 4, Sequence: 5, ScheduleStart: 6, RestartedAt: at(7),
			LastHandledRetry: "retry", LastStatusCode: 9, NextRetryAt: at(10), ClaimExpiresAt: at(11), SubscriptionMissingSince: at(12),
			DeliveredAt: at(13), CompletedAt: at(14), Subscription: v1alpha1.SubscriptionRecord{UID: "uid", Version: 16, SucceededTTL: "17", FailedTTL: "18"},
			Attempts: []v1alpha1.Attempt{{
				Number: 1, StartedAt: *at(2), DurationMillis: 3, StatusCode: 4, Reason: "5", Message: "6", ResponseExcerpt: "7", TriggeredBy: "8",
			}},
			Announcement: &v1alpha1.Announcement{Type: "1", ID: "2", Time: *at(3), Message: "4", Attempts: 5, RetryAt: at(6)},
			Conditions:   v1alpha1.Conditions{{Type: "1", Status: "2", ObservedGeneration: 3, LastTransitionTime: *at(4), Reason: "5", Message: "6"}},
		}))
	})
})
