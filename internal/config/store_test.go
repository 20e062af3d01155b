package config_test

import (
	"context"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/test/cached"
	"github.com/outhook/outhook/test/fakeclock"
)

var _ = DescribeTable("A WebhookConfig that is missing leaves in force, for a day,",
	func(flagged, deleted, left string) {
		spec := func(text string) (spec v1alpha1.WebhookConfigSpec) {
			Expect(yaml.UnmarshalStrict([]byte("{"+text+"}"), &spec)).To(Succeed())
			return spec
		}
		ctx, clk, flags := context.Background(), fakeclock.New(time.Now()), *config.BuiltIn().With(spec(flagged))
		cache := &cached.Objects{&v1alpha1.WebhookConfig{ObjectMeta: metav1.ObjectMeta{Name: v1alpha1.ConfigName, UID: "1"}, Spec: spec(deleted)}}
		store := config.NewStore(cache, flags, config.Memory{}, clk)
		Expect(store.Get(ctx)).To(Equal(flags.With(spec(deleted))))

		*cache = nil
		meanwhile := store.Get(ctx)
		Expect(meanwhile).To(Equal(flags.With(spec(left))))
		Expect(store.Last(ctx)).To(BeIdenticalTo(meanwhile))
		clk.Advance(23 * time.Hour)
		Expect(store.Get(ctx)).To(BeIdenticalTo(meanwhile))
		restarted := config.NewStore(cache, flags, store.Memory(ctx), clk)
		Expect(restarted.Get(ctx)).To(Equal(meanwhile))

		clk.Advance(time.Hour)
		Expect(restarted.Get(ctx)).To(Equal(&flags))
		Expect(restarted.Memory(ctx)).To(BeZero())
	},
	Entry("higher limits", "", "limits: {bytes: 1Gi, deliveries: 10, databaseBytes: 1Ti}", "limits: {bytes: 1Gi, databaseBytes: 1Ti}"),
	Entry("longer history", "", "defaults: {history: {failedTTL: 200d, succeededTTL: 1h, failedLimit: 1}}", "defaults: {history: {failedTTL: 200d}}"),
	Entry("a longer backlog", "", "defaults: {backlog: {limit: 2000000, maxAge: 1h, whenFull: Skip}}", "defaults: {backlog: {limit: 2000000}}"),
	Entry("what overruled the flags to keep events",
		"defaults: {backlog: {whenFull: Skip, maxAge: 1h}, history: {record: Failures, succeededLimit: 1}}",
		"defaults: {backlog: {whenFull: Reject, maxAge: 2h}, history: {record: All, succeededLimit: 2}}",
		"defaults: {backlog: {whenFull: Reject, maxAge: 2h}, history: {record: All, succeededLimit: 2}}"),
	Entry("hidden excerpts", "", "responseExcerpts: false", "responseExcerpts: false"),
	Entry("nothing that it allowed", "", "egress: {allow: [{cidr: 10.0.0.0/8}]}, watchableKinds: [{kind: Pod}], suspend: true, defaults: {timeout: 1s}", ""),
)
