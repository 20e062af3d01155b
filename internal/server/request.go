package server

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"mime"
	"net/http"
	"os"
	"strings"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// A form is one of the ways in which a request holds its events.
type form int

const (
	// plainJSON is an event, or an array of them.
	plainJSON form = iota
	jsonLines
	structuredCloudEvent
	binaryCloudEvent
	cloudEventsBatch
)

var forms = map[string]form{
	"application/json": plainJSON, "application/cloudevents+json": structuredCloudEvent, "application/cloudevents-batch+json": cloudEventsBatch,
	"application/jsonl": jsonLines, "application/jsonlines": jsonLines, "application/x-jsonlines": jsonLines,
	"application/ndjson": jsonLines, "application/x-ndjson": jsonLines,
}

// A requestBody is a request's events. Unless it is a batch, it has exactly one.
type requestBody struct {
	items   []event.Item
	isBatch bool
	// release gives back the room that a large batch takes.
	release func()
}

func (a *API) readEvents(req *http.Request) (*requestBody, error) {
	f, err := formOf(req)
	if err != nil {
		return nil, err
	}
	body := &requestBody{release: func() {}}
	raw, err := a.readBody(req, f, body)
	if err == nil {
		err = body.parse(req, f, raw)
	}
	if err != nil {
		body.release()
		return nil, err
	}
	return body, nil
}

func formOf(req *http.Request) (form, error) {
	if encoding := req.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return 0, refuse(http.StatusUnsupportedMediaType, "Content-Encoding %.32q is not supported: send the body as it is", encoding)
	}
	contentType := req.Header.Get("Content-Type")
	mediaType, params, _ := mime.ParseMediaType(contentType)
	switch charset := strings.ToLower(params["charset"]); charset {
	case "", "utf-8", "utf8", "us-ascii", "utf-16", "utf-16le", "utf-16be":
	default:
		return 0, refuse(http.StatusUnsupportedMediaType, "charset %.32q is not supported: send UTF-8", charset)
	}

	switch f, known := forms[mediaType]; {
	case f == plainJSON && req.Header.Get("Ce-Specversion") != "" && (contentType == "" || event.IsJSON(mediaType)):
		return binaryCloudEvent, nil
	case known:
		return f, nil
	default:
		return 0, refuse(http.StatusUnsupportedMediaType,
			"Content-Type is %.64q and must be application/json, application/jsonl, application/cloudevents+json or application/cloudevents-batch+json", contentType)
	}
}

// isBatch tells from the start of a body, in any encoding, whether it is a batch.
func (f form) isBatch(start []byte) bool {
	const marksAndSpace = "\xef\xbb\xbf\xff\xfe\x00 \t\r\n"
	for _, c := range start {
		if f == plainJSON && strings.IndexByte(marksAndSpace, c) < 0 {
			return c == '['
		}
	}
	return f == jsonLines || f == cloudEventsBatch
}

// readBody reads as much as one event can have, and only for a batch any more.
func (a *API) readBody(req *http.Request, f form, body *requestBody) ([]byte, error) {
	if req.ContentLength > webhook.MaxBatchSize {
		return nil, fmt.Errorf("the body has %d bytes: for one event %w, and %w", req.ContentLength, event.ErrTooLarge, event.ErrBatchTooLarge)
	}
	if 0 <= req.ContentLength && req.ContentLength <= event.MaxDocumentSize {
		raw := make([]byte, req.ContentLength)
		_, err := io.ReadFull(req.Body, raw)
		return raw, readError(err)
	}

	var raw bytes.Buffer
	read := func(limit int) (fits bool, err error) {
		_, err = raw.ReadFrom(io.LimitReader(req.Body, int64(limit+1-raw.Len())))
		return raw.Len() <= limit, readError(err)
	}
	fits, err := read(event.MaxDocumentSize)
	if fits || err != nil {
		return raw.Bytes(), err
	}
	if !f.isBatch(raw.Bytes()) {
		return nil, fmt.Errorf("the body has more than %d bytes: %w", event.MaxDocumentSize, event.ErrTooLarge)
	}
	release, err := a.batches.acquire(req.PathValue("namespace"))
	if err != nil {
		return nil, err
	}
	body.release = release
	fits, err = read(webhook.MaxBatchSize)
	if !fits {
		return nil, fmt.Errorf("the body has more than %d bytes: %w", webhook.MaxBatchSize, event.ErrBatchTooLarge)
	}
	return raw.Bytes(), err
}

func readError(err error) error {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return refuse(http.StatusRequestTimeout, "the request did not arrive within the limit of %s", readTimeout)
	case err != nil:
		return refuse(http.StatusBadRequest, "the body broke off: %v", err)
	default:
		return nil
	}
}

func (b *requestBody) parse(req *http.Request, f form, raw []byte) error {
	doc, err := event.Normalize(raw)
	if err == nil {
		b.isBatch = f.isBatch(doc)
		b.items, err = f.parse(req, doc)
	}
	if err != nil && b.isBatch {
		err = fmt.Errorf("nothing was published: %w", err)
	}
	// Whatever has no status of its own is a fault of syntax.
	if err != nil && statusOf(err) == http.StatusServiceUnavailable {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	return err
}

func (f form) parse(req *http.Request, doc []byte) (_ []event.Item, err error) {
	batch := event.Batch{Parse: event.Parse, Limit: webhook.MaxBatchEvents}
	var e webhook.Event
	switch {
	case f == jsonLines:
		return batch.FromLines(doc)
	case f == cloudEventsBatch:
		batch.Parse = event.ParseStructured
		return batch.FromArray(doc)
	case f == structuredCloudEvent:
		e, err = event.ParseStructured(doc)
	case f == binaryCloudEvent:
		e, err = event.ParseBinary(attributesIn(req.Header), doc)
	case event.IsArray(doc):
		return batch.FromArray(doc)
	default:
		e, err = event.Parse(doc)
	}
	return []event.Item{{Event: e, Line: 1}}, err
}

func attributesIn(header http.Header) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for name, values := range header {
			if name, found := strings.CutPrefix(name, "Ce-"); found && !yield(strings.ToLower(name), event.PercentDecoded(values[0])) {
				return
			}
		}
	}
}
