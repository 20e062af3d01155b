package controller

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	ctrlevent "sigs.k8s.io/controller-runtime/pkg/event"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = DescribeTable("A subscription's deliveries are planned again",
	func(edit func(*v1alpha1.WebhookSubscription), want bool) {
		before := &v1alpha1.WebhookSubscription{}
		after := before.DeepCopy()
		edit(after)
		Expect(mattersToDeliveries(ctrlevent.UpdateEvent{ObjectOld: before, ObjectNew: after})).To(Equal(want))
	},
	Entry("when its spec changes", func(s *v1alpha1.WebhookSubscription) { s.Generation++ }, true),
	Entry("when it is made again", func(s *v1alpha1.WebhookSubscription) { s.UID = "2" }, true),
	Entry("when it is disabled", func(s *v1alpha1.WebhookSubscription) { s.Status.DisabledAt = new(metav1.Now()) }, true),
	Entry("when its receiver has recovered", func(s *v1alpha1.WebhookSubscription) { s.Status.RecoveredVersion++ }, true),
	Entry("when it stops being ready", func(s *v1alpha1.WebhookSubscription) {
		s.Status.Conditions = v1alpha1.Conditions{{Type: "Ready", Status: metav1.ConditionFalse, Reason: v1alpha1.ReasonSecretNotFound}}
	}, true),
	Entry("but not for each success", func(s *v1alpha1.WebhookSubscription) { s.Status.LastSuccessAt = new(metav1.Now()) }, false),
)
