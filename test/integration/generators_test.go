package integration

import (
	"encoding/json"
	"fmt"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/publish/catalog"
)

var _ = Describe("A schema that zod has written", func() {
	It("loads, and judges as zod does", func() {
		session := node("zod")
		Eventually(session).Should(gexec.Exit(0))
		var cases []struct {
			Name     string
			Schema   json.RawMessage
			Verdicts map[string]bool
		}
		Expect(json.Unmarshal(session.Out.Contents(), &cases)).To(Succeed())
		Expect(cases).NotTo(BeEmpty())
		var differences []string
		for _, c := range cases {
			schema, err := catalog.Compile(&v1alpha1.WebhookEventType{Spec: v1alpha1.WebhookEventTypeSpec{SchemaJSON: string(c.Schema)}})
			Expect(err).NotTo(HaveOccurred(), c.Name)
			Expect(c.Verdicts).To(ContainElements(true, false), c.Name)
			for text, valid := range c.Verdicts {
				if err := schema.Validate(must(json.Marshal(text))); valid != (err == nil) {
					differences = append(differences, fmt.Sprintf("%s, on %q: %v", c.Name, text, err))
				}
			}
		}
		Expect(differences).To(BeEmpty())
	})
})
