package endpoint

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event/expression"
)

// maxResponse is how much of a response body is read.
const maxResponse = 64 << 10

// Success says which answers mean that the receiver has the event. The zero value takes any 2xx.
type Success struct {
	statusCodes []int32
	when        *expression.Filter
}

// NewSuccess fails only if the expression does not compile.
func NewSuccess(spec v1alpha1.Success) (s Success, err error) {
	if s.statusCodes = spec.StatusCodes; spec.When != "" {
		s.when, err = expression.CompileAnswerFilter(spec.When)
	}
	return s, err
}

// answered starts the message of each result that has a status code.
const answered = "the receiver answered "

// StatusCodeIn returns the status code in the message of a result, or 0. A subscription's status keeps only the message.
func StatusCodeIn(message string) (code int) {
	_, _ = fmt.Sscanf(message, answered+"%d", &code) // Any other message leaves it 0.
	return code
}

// read turns an answer into a result. Without success.when the status alone decides, and a broken body changes nothing.
func (h *HTTP) read(resp *http.Response, body io.Reader, secrets Secrets) delivery.Result {
	code := min(max(resp.StatusCode, 0), 999)
	// The receiver's own status text is not to be trusted.
	message := strings.TrimSpace(answered + strconv.Itoa(code) + " " + http.StatusText(code))
	success := delivery.Result{Reason: v1alpha1.ReasonDelivered, StatusCode: code, Message: message}
	goodStatus := code/100 == 2 || slices.Contains(h.Success.statusCodes, int32(code))
	if goodStatus && h.Success.when == nil {
		_, _ = io.Copy(io.Discard, body)
		return success
	}

	start, err := readStart(resp.Header, body)
	result := delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: code, Message: message}
	switch {
	case goodStatus && err != nil:
		result.Message += ", but its body broke off, so success.when could not judge it"
	case goodStatus:
		accepted, err := h.Success.when.Matches(expression.AnswerInput(code, resp.Header, start))
		switch {
		case accepted:
			return success
		case err == nil:
			result.Message += ", but success.when is false"
		case h.HideExcerpts:
			// The error may quote the body.
			result.Message += ", but success.when failed"
		default:
			result.Message, result.Detail = message+", but success.when failed", secrets.Clean(err.Error(), delivery.MaxMessage/2)
		}
	case code/100 == 3:
		result.Reason = v1alpha1.ReasonRedirect
		result.Message += "; redirects are never followed, so give the subscription the final URL, or list the code in success.statusCodes"
	}

	if strings.EqualFold(resp.Header.Get("Webhook-Delivery"), "abort-message") {
		result.Reason, result.Message = v1alpha1.ReasonAborted, message+", and asked that this event is not sent again"
	}
	if !h.HideExcerpts {
		result.Excerpt = secrets.Clean(string(start), maxExcerpt)
	}
	result.RetryAfter = RetryAfter(resp.Header, h.Clock.Now())
	return result
}

// readStart returns the start of a body. Some servers compress it without being asked to.
func readStart(header http.Header, body io.Reader) ([]byte, error) {
	raw, err := io.ReadAll(body)
	if strings.EqualFold(header.Get("Content-Encoding"), "gzip") {
		if unzipped, zipErr := gzip.NewReader(bytes.NewReader(raw)); zipErr == nil {
			// What was read may end in the middle.
			raw, _ = io.ReadAll(io.LimitReader(unzipped, maxResponse))
		}
	}
	return raw, err
}
