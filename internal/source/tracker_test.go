package source

import (
	"fmt"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = DescribeTable("A gap says whether deletions may have been missed",
	func(objects int, message OmegaMatcher) {
		from := &v1alpha1.Checkpoint{}
		for i := range objects {
			from.Objects = append(from.Objects, fmt.Sprintf("name/%d", i))
		}
		t := &tracker{objects: map[types.UID]tracked{}}
		t.recall(from)
		Expect(t.gap(false).Message).To(message)
	},
	Entry("not if the checkpoint has every object", 999, Not(ContainSubstring("deletions"))),
	Entry("if its list is full", 1000, ContainSubstring("deletions only among the first 1000")),
)
