package database

import (
	"encoding/json"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/randfill"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = Describe("A stored status", func() {
	decoded := func(stored []byte) (status v1alpha1.WebhookDeliveryStatus) {
		GinkgoHelper()
		Expect(decodeStatus(stored, &status)).To(Succeed())
		return status
	}

	It("is read back as it would be from Kubernetes, with any fields", func() {
		awkward := []string{"", "plain", "\x00", `"`, `\`, "<&>", "\u2028", "\n\x1b"}
		filler := randfill.NewWithSeed(1).NilChance(0.3).NumElements(0, 3).Funcs(
			func(s *string, c randfill.Continue) { *s = awkward[c.Intn(len(awkward))] + c.String(c.Intn(3)+1) },
			func(t **metav1.Time, c randfill.Continue) {
				*t = []*metav1.Time{nil, {}, new(metav1.Unix(0, 0)), new(metav1.Unix(c.Int63n(1<<33), c.Int63n(1e9)))}[c.Intn(4)]
			},
		)
		for status, turn := (v1alpha1.WebhookDeliveryStatus{}), 0; turn < 500; turn++ {
			var want v1alpha1.WebhookDeliveryStatus
			asJSON, err := json.Marshal(status)
			Expect(err).NotTo(HaveOccurred())
			Expect(json.Unmarshal(asJSON, &want)).To(Succeed())
			Expect(decoded(encodeStatus(&status))).To(Equal(want))
			filler.Fill(&status)
		}
	})

	It("keeps any bytes in an excerpt", func() {
		status := v1alpha1.WebhookDeliveryStatus{Attempts: []v1alpha1.Attempt{{ResponseExcerpt: "\x00\xff\xc3"}}}
		Expect(decoded(encodeStatus(&status))).To(Equal(status))
	})

	It("of the first schema keeps its meaning", func() {
		const stored = "\x08\x01\x12\x05phase\x1a\x02id\x20\x04\x28\x05\x30\x06\x38\x07\x42\x05retry\x48\x09\x50\x0a\x58\x0b\x60\x0c\x68\x0d\x70\x0e" +
			"\x7a\x03uid\x80\x01\x10\x8a\x01\x0217\x92\x01\x0218" +
			"\x9a\x01\x14\x08\x01\x10\x02\x18\x03\x20\x04\x2a\x015\x32\x016\x3a\x017\x42\x018" +
			"\xa2\x01\x10\x0a\x011\x12\x012\x18\x03\x20\x04\x2a\x015\x32\x016"
		at := func(seconds int64) *metav1.Time { return new(metav1.Unix(seconds, 0)) }
		Expect(decoded([]byte(stored))).To(Equal(v1alpha1.WebhookDeliveryStatus{
			ObservedGeneration: 1, Phase: "phase", EventID: "id", AttemptCount: 4, Sequence: 5, ScheduleStart: 6, RestartedAt: at(7),
			LastHandledRetry: "retry", LastStatusCode: 9, NextRetryAt: at(10), ClaimExpiresAt: at(11), SubscriptionMissingSince: at(12),
			DeliveredAt: at(13), CompletedAt: at(14), Subscription: v1alpha1.SubscriptionRecord{UID: "uid", Version: 16, SucceededTTL: "17", FailedTTL: "18"},
			Attempts: []v1alpha1.Attempt{{
				Number: 1, StartedAt: *at(2), DurationMillis: 3, StatusCode: 4, Reason: "5", Message: "6", ResponseExcerpt: "7", TriggeredBy: "8",
			}},
			Conditions: v1alpha1.Conditions{{Type: "1", Status: "2", ObservedGeneration: 3, LastTransitionTime: *at(4), Reason: "5", Message: "6"}},
		}))
	})
})
