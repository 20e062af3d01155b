package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/internal/util/weburl"
	"github.com/outhook/outhook/pkg/webhook"
)

// A preview is a request that was not sent.
type preview struct {
	Destination string      `json:"destination"`
	Headers     http.Header `json:"headers"`
	Body        string      `json:"body"`
}

func (p *plugin) previewCommand() *cobra.Command {
	var input eventFlags
	var output string
	cmd := &cobra.Command{
		Use:   "preview SUBSCRIPTION",
		Short: "Print the request that an event would give, and send nothing",
		Long: `Print the request that an event would give, and send nothing. Values from Secrets are masked;
the signature is real. Without an event, it shows an empty one of type example.event.`,
		Example:           `  kubectl outhook preview billing --type order.created --data '{"total":250}'`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: p.completeSubscriptions(),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			if input.file == "" {
				input.eventType = cmp.Or(input.eventType, "example.event")
			}
			lines, err := input.read(p.In)
			if err != nil {
				return err
			}
			sub, target, err := p.target(ctx, args[0])
			if err != nil {
				return err
			}
			for _, line := range lines {
				shown, err := previewOf(sub, target, line.Event)
				if err == nil {
					err = p.printPreview(output, shown)
				}
				if err != nil {
					return err
				}
			}
			return nil
		}),
	}
	input.add(cmd)
	addOutput(cmd, &output)
	return cmd
}

func previewOf(sub *v1alpha1.WebhookSubscription, target *subscription.Target, e webhook.Event) (preview, error) {
	now := time.Now()
	e.ID, e.Time = cmp.Or(e.ID, webhook.NewID()), cmp.Or(e.Time, now)
	request, err := target.Endpoint.Format.Render(endpoint.Message{
		Event: e, Subscription: target.Key, DeliveryID: delivery.Name(sub.Name, event.Key(e)), Attempt: 1,
	}, now)
	if err != nil {
		return preview{}, fmt.Errorf("format.transform failed on this event: %w", err)
	}

	shown := preview{Destination: "POST " + target.Endpoint.Destination.Address(e.Type), Headers: request.Header, Body: string(target.Endpoint.Format.MaskBody(request.Body))}
	if _, isHTTP := target.Endpoint.Destination.(*endpoint.HTTP); !isHTTP {
		shown.Destination = "PUBLISH " + target.Endpoint.Destination.Address(e.Type)
	}
	if sub.Spec.URLFrom != nil {
		shown.Destination = "POST " + endpoint.Mask
	}
	if u, err := weburl.Parse(string(sub.Spec.URL)); sub.Spec.URLFrom != nil || err == nil && u.User != nil {
		if shown.Headers.Get("Authorization") != "" {
			shown.Headers.Set("Authorization", endpoint.Mask)
		}
	}
	for _, header := range sub.Spec.Headers {
		if header.ValueFrom != nil {
			shown.Headers.Set(string(header.Name), endpoint.Mask)
		}
	}
	if sub.Spec.OAuth2 != nil {
		shown.Headers.Set("Authorization", "Bearer "+endpoint.Mask)
	}
	request.Respell()
	return shown, nil
}

func (p *plugin) printPreview(format string, shown preview) error {
	if format != "" {
		return encode(p.Out, format, shown)
	}
	p.printf("%s", text.Line(shown.Destination, 4096))
	for _, name := range slices.Sorted(maps.Keys(shown.Headers)) {
		p.printf("%s: %s", name, text.Line(strings.Join(shown.Headers[name], ", "), 8192))
	}
	p.printf("\n%s", text.Line(shown.Body, 4*len(shown.Body)))
	return nil
}
