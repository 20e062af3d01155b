package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"sigs.k8s.io/yaml"
)

var _ = Describe("What the release offered", func() {
	var old string
	BeforeEach(func() { old = checkouts[released] })
	// inBoth expects all that something finds in the release to be in this checkout too, or among those that were removed.
	inBoth := func(find func(checkout string) []string, removed ...string) {
		GinkgoHelper()
		now := append(find(root), removed...)
		Expect(slices.DeleteFunc(find(old), func(item string) bool { return slices.Contains(now, item) })).To(BeEmpty(), "these are gone")
	}
	help := func(checkout, program string, args ...string) string {
		output, _ := exec.Command(filepath.Join(checkout, "bin", program), append(args, "--help")...).CombinedOutput()
		return string(output)
	}

	It("is in the exported Go API, but for the types that the changelog says cannot be compared any more", func() {
		changelog := string(must(os.ReadFile(filepath.Join(root, "CHANGELOG.md"))))
		apidiff := filepath.Join(root, "bin/apidiff")
		for pkg := range strings.FieldsSeq(run(old, "go", "list", "./api/...", "./pkg/...")) {
			run(old, apidiff, "-w", "api.export", pkg)
			broken := run(root, apidiff, "-incompatible", filepath.Join(old, "api.export"), pkg)
			for _, name := range found("`(\\w+)` can no longer be compared", changelog) {
				broken = strings.Replace(broken, "- "+name+": old is comparable, new is not", "", 1)
			}
			Expect(strings.TrimSpace(broken)).To(BeEmpty(), pkg)
		}
	})

	DescribeTable("is in the flags, unless the changelog says that one is gone, of the",
		func(program string) {
			removed := found("`--([\\w-]+)` is gone", string(must(os.ReadFile(filepath.Join(root, "CHANGELOG.md")))))
			inBoth(func(checkout string) []string { return found(`(?m)^  -([\w-]+)`, help(checkout, program)) }, removed...)
		},
		EntryDescription("%s"), Entry(nil, "manager"), Entry(nil, "portal"),
	)

	It("is in the plugin's commands and their flags", func() {
		commands := found(`(?m)^  ([a-z]+) {2,}[A-Z]`, help(old, "kubectl-outhook"))
		inBoth(func(checkout string) (all []string) {
			for _, command := range commands {
				for _, flag := range found(`(?m)^ +((?:-\w, )?--[\w-]+)`, help(checkout, "kubectl-outhook", command)) {
					all = append(all, command+" "+flag)
				}
			}
			return all
		})
	})

	It("is in the CRDs' fields, their types and their values", func() {
		inBoth(func(checkout string) (all []string) {
			for _, file := range must(filepath.Glob(filepath.Join(checkout, "config/crd/bases/*.yaml"))) {
				var crd apiextensionsv1.CustomResourceDefinition
				Expect(yaml.Unmarshal(must(os.ReadFile(file)), &crd)).To(Succeed())
				for _, version := range crd.Spec.Versions {
					all = append(all, fieldsOf(crd.Name+"/"+version.Name, *version.Schema.OpenAPIV3Schema)...)
				}
			}
			Expect(all).NotTo(BeEmpty())
			return all
		})
	})

	It("is in the names of the metrics", func() {
		inBoth(func(checkout string) []string {
			return found(`"(outhook_[a-z_]+)"`, run(checkout, "grep", "-rh", "--include=*.go", "--exclude=*_test.go", `"outhook_`, "internal"))
		})
	})
})

func fieldsOf(path string, schema apiextensionsv1.JSONSchemaProps) []string {
	fields := []string{path + " " + schema.Type}
	for _, value := range schema.Enum {
		fields = append(fields, path+" = "+string(value.Raw))
	}
	for name, property := range schema.Properties {
		fields = append(fields, fieldsOf(path+"."+name, property)...)
	}
	if schema.Items != nil {
		fields = append(fields, fieldsOf(path+"[]", *schema.Items.Schema)...)
	}
	return fields
}
