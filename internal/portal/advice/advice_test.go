package advice

import (
	"fmt"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/api/v1alpha1"
)

// conditionOf has a message that a customer must never read.
func conditionOf(conditionType, status, reason string) string {
	return fmt.Sprintf(`{type: %s, status: "%s", reason: %s, message: run kubectl}`, conditionType, status, reason)
}

func failing(reason, lastError, more string) string {
	return fmt.Sprintf("status: {consecutiveFailures: 3, lastError: %q, conditions: [%s], %s}", lastError, conditionOf("Delivering", "False", reason), more)
}

func notReady(reason, more string) string {
	return fmt.Sprintf("status: {conditions: [%s], %s}", conditionOf("Ready", "False", reason), more)
}

func says(problem *Problem, want string) {
	GinkgoHelper()
	if want == "" {
		Expect(problem).To(BeNil())
		return
	}
	Expect(problem.Summary + " " + problem.Advice).To(And(ContainSubstring(want), Not(ContainSubstring("kubectl"))))
}

var _ = DescribeTable("An endpoint's health",
	func(object string, state State, want string) {
		var sub v1alpha1.WebhookSubscription
		Expect(yaml.UnmarshalStrict([]byte("{"+object+"}"), &sub)).To(Succeed())
		health := ForEndpoint(&sub, time.Date(2026, 1, 15, 0, 0, 0, 0, time.UTC))
		Expect(health.State).To(Equal(state))
		says(health.Problem, want)
	},
	Entry("when it is new", "", Ready, ""),
	Entry("after a success", "status: {lastError: old, conditions: ["+conditionOf("Delivering", "True", "Delivered")+"]}", Healthy, ""),
	Entry("with a new URL since it failed", "status: {conditions: ["+conditionOf("Delivering", "False", "Timeout")+"]}", Ready, ""),
	Entry("with a stale event type", notReady("UnknownEventType", ""), Ready, ""),
	Entry("after a 401", failing("HTTPError", "the receiver answered 401 Unauthorized", ""), Failing, "answered 401 Unauthorized. Your server did not let us in"),
	Entry("after a code without a name", failing("HTTPError", "the receiver answered 599", ""), Failing, "answered 599. Your server failed"),
	Entry("after a redirect", failing("Redirect", "the receiver answered 301 Moved Permanently; run kubectl", ""), Failing, "final address"),
	Entry("after a refusal inside a 200", failing("HTTPError", "the receiver answered 200 OK, but success.when is false", ""), Failing, "did not confirm"),
	Entry("without an answer", failing("TLSError", "run kubectl", ""), Failing, "certificate"),
	Entry("after a failure that is the owner's", failing("TransformFailed", "run kubectl", ""), Failing, "on our side"),
	Entry("with a private address", notReady("DestinationBlocked", ""), Failing, "not on the public internet"),
	Entry("without its Secret", notReady("SecretNotFound", ""), Unavailable, "on our side"),
	Entry("while the database is away", notReady("DatabaseUnavailable", ""), Unavailable, "on our side"),
	Entry("once it is disabled", failing("Timeout", "", "disabledAt: 2026-01-14T00:00:00Z"), Disabled, "stopped sending. The endpoint did not answer in time"),
	Entry("while a resume is under way", "metadata: {annotations: {outhook.dev/resume: a}}, "+notReady("Disabled", "disabledAt: 2026-01-14T00:00:00Z"), Ready, ""),
	Entry("when the customer has paused it", "spec: {suspend: true}, status: {suspended: true}", Paused, "resumed"),
	Entry("when they have just resumed it", "metadata: {generation: 2}, status: {observedGeneration: 1, suspended: true}", Ready, ""),
	Entry("when the owner has suspended them", "status: {suspended: true}", Suspended, "Contact support"),
	Entry("during a Retry-After", failing("HTTPError", "", "heldUntil: 2026-01-15T00:00:01Z"), Held, "Retry-After"),
	Entry("after it", failing("HTTPError", "the receiver answered 429", "heldUntil: 2026-01-15T00:00:00Z"), Failing, "slow down"),
)

var _ = DescribeTable("What is said of a delivery",
	func(object, want string) {
		var d v1alpha1.WebhookDelivery
		Expect(yaml.UnmarshalStrict([]byte("{"+object+"}"), &d)).To(Succeed())
		says(ForDelivery(&d), want)
	},
	Entry("that is new", "status: {phase: Pending}", ""),
	Entry("that is being retried", notReady("HTTPError", "phase: Retrying"), ""),
	Entry("in a line", notReady("Queued", "phase: Pending"), "in order"),
	Entry("that is held up", notReady("SecretNotFound", "phase: Pending"), "nothing is being sent"),
	Entry("without attempts left", notReady("AttemptsExhausted", "phase: DeadLetter, attemptCount: 10"), "stopped trying"),
	Entry("that is to be resent", "metadata: {annotations: {outhook.dev/retry: a}}, "+notReady("AttemptsExhausted", "phase: DeadLetter"), "queued to be sent again"),
	Entry("that has expired", notReady("Expired", "phase: DeadLetter"), "waited too long"),
	Entry("from a backup", notReady("Restored", "phase: Failed"), "do not know"),
	Entry("that a filter failed on", notReady("FilterFailed", "phase: Failed"), "was not sent"),
	Entry("that was erased", "metadata: {annotations: {"+v1alpha1.ErasedAnnotation+": a}}, "+notReady("HTTPError", "phase: Failed"), "cannot be sent again"),
)
