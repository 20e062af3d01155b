package server

import (
	"errors"
	"fmt"
	"net/http/httptest"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

var _ = DescribeTable("The answer to",
	func(cause error, status int, retryAfter string, final bool) {
		w, err := httptest.NewRecorder(), errors.Join(fmt.Errorf("subscription %q: %w", "billing", cause))
		writeProblem(w, webhook.Problem{}, err)
		Expect(w).To(And(HaveHTTPStatus(status), HaveHTTPHeaderWithValue("Retry-After", retryAfter), HaveHTTPBody(ContainSubstring(cause.Error()))))
		Expect(publish.IsFinal(err)).To(Equal(final))
	},
	Entry("an invalid event", event.Invalidf("no type"), 422, "", true),
	Entry("a conflict", store.ErrConflict, 409, "", true),
	Entry("a limit", &store.FullError{Message: "it is full"}, 429, "2", false),
	Entry("anything else", errors.New("connection refused"), 503, "2", false),
)
