package publish

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = Describe("The note of absent listeners", func() {
	It("has no URL, and has room for one team's beside a flood of another's", func() {
		deleted := func(namespace string, n int) *v1alpha1.WebhookSubscription {
			sub := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fmt.Sprint("alerts-", n)}}
			sub.Spec.URL, sub.Spec.Filter = "https://example.com/xyzzy", strings.Repeat("x", 1000)
			return deletedAt(sub, time.Unix(int64(n), 0))
		}
		subs := []*v1alpha1.WebhookSubscription{deleted("modest", 0)}
		for i := range 2000 {
			subs = append(subs, deleted("flood", i+1))
		}
		n := noteOf(subs)
		Expect(n["modest"]).To(HaveLen(1))
		Expect(n["flood"][0].Name).To(Equal("alerts-2000"))
		text, err := json.Marshal(n)
		Expect(err).NotTo(HaveOccurred())
		Expect(len(text)).To(BeNumerically("~", maxNoteBytes, 2000))
		Expect(string(text)).NotTo(ContainSubstring("xyzzy"))
	})
})
