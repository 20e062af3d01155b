package auth

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = Describe("An API key", func() {
	type keys = []v1alpha1.WebhookAPIKey
	now := time.Date(2030, time.January, 1, 12, 0, 0, 0, time.UTC)
	key := func(role v1alpha1.APIKeyRole, expiresAt string) v1alpha1.WebhookAPIKey {
		return v1alpha1.WebhookAPIKey{ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: "a"}, Spec: v1alpha1.WebhookAPIKeySpec{Role: role, ExpiresAt: expiresAt}}
	}
	to := func(verb, resource string) Permission {
		return Permission{Verb: verb, Group: "outhook.dev", Resource: resource, Namespace: "shop"}
	}
	publishing, editor := to("create", "webhookdeliveries"), key("Editor", "")

	DescribeTable("has what its role allows",
		func(p Permission, allowed ...string) {
			got := []string{}
			for _, role := range []string{"Editor", "Publisher", "Viewer", "Unknown"} {
				err := judgeKey(keys{key(v1alpha1.APIKeyRole(role), "")}, p, now)
				if err == nil {
					got = append(got, role)
				} else {
					Expect(err).To(MatchError(ErrForbidden))
				}
			}
			Expect(got).To(ConsistOf(allowed))
		},
		Entry("to publish", publishing, "Editor", "Publisher"),
		Entry("to read history", to("list", "webhookdeliveries"), "Editor", "Viewer"),
		Entry("to retry", to("patch", "webhookdeliveries"), "Editor"),
		Entry("to create an endpoint", to("create", "webhooksubscriptions"), "Editor"),
		Entry("nothing outside Outhook", Permission{Verb: "get", Resource: "secrets", Namespace: "shop"}),
	)

	deleting, foreign := key("Editor", ""), key("Editor", "")
	deleting.DeletionTimestamp, foreign.Namespace = &metav1.Time{Time: now}, "other"
	DescribeTable("is judged",
		func(objects keys, want OmegaMatcher) { Expect(judgeKey(objects, publishing, now)).To(want) },
		Entry("good until it expires", keys{key("Editor", "2030-01-01T12:00:00.001Z")}, Succeed()),
		Entry("expired from then on", keys{key("Editor", "2030-01-01T13:00:00+01:00")}, MatchError(ContainSubstring("expired at 2030-01-01T13:00:00+01:00"))),
		Entry("expired if its time cannot be read", keys{key("Editor", "2031-02-30T00:00:00Z")}, MatchError(ErrUnauthenticated)),
		Entry("revoked while a finalizer keeps its object", keys{deleting}, MatchError(errUnknownKey)),
		Entry("unknown in another namespace", keys{foreign}, MatchError(errUnknownKey)),
		Entry("unknown without an object", nil, MatchError(errUnknownKey)),
		Entry("by the best of its objects", keys{key("Viewer", ""), key("Editor", "2020-01-01T00:00:00Z"), editor}, Succeed()),
		Entry("forbidden, if the one that has not expired says so", keys{key("Viewer", ""), key("Editor", "2020-01-01T00:00:00Z")}, MatchError(ErrForbidden)),
	)
})
