package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// maxInput bounds a file of events, all of which are checked before the first is published.
const maxInput = 256 << 20

// eventFlags say where a command's events come from.
type eventFlags struct {
	file, eventType, id, time, deliverAt, data, source, subject, tenant string
	channels                                                            []string
}

func (f *eventFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.file, "filename", "f", "", "A file with one event, an array or JSON Lines, or - for standard input. With --type it holds the data alone.")
	cmd.Flags().StringVar(&f.eventType, "type", "", "The type of an event that is given by flags.")
	cmd.Flags().StringVar(&f.id, "id", "", "Its id. (default a random one)")
	cmd.Flags().StringVar(&f.time, "time", "", "Its time, in RFC 3339. (default now)")
	cmd.Flags().StringVar(&f.source, "source", "", "Where it happened. Its id needs to be unique only there.")
	cmd.Flags().StringVar(&f.subject, "subject", "", "What it is about.")
	cmd.Flags().StringVar(&f.tenant, "tenant", "", "The customer whom it is for.")
	cmd.Flags().StringSliceVar(&f.channels, "channels", nil, "Its channels.")
	cmd.Flags().StringVar(&f.data, "data", "", "Its data, as JSON.")
	cmd.MarkFlagsMutuallyExclusive("data", "filename")
}

func (f *eventFlags) read(stdin io.Reader) ([]event.Item, error) {
	if f.eventType != "" {
		e, err := f.fromFlags(stdin)
		return []event.Item{{Event: e, Line: 1}}, err
	}
	if cmp.Or(f.id, f.time, f.deliverAt, f.source, f.subject, f.tenant, f.data) != "" || len(f.channels) > 0 {
		return nil, errors.New("--id, --time, --deliver-at, --source, --subject, --tenant, --channels and --data need --type")
	}
	raw, err := readInput(cmp.Or(f.file, "-"), stdin)
	if err != nil {
		return nil, err
	}
	lines, err := event.Batch{Parse: event.Parse}.FromFile(raw)
	if err != nil && f.file != "" && f.file != "-" {
		err = fmt.Errorf("%s: %w", f.file, err)
	}
	return lines, err
}

func (f *eventFlags) fromFlags(stdin io.Reader) (e webhook.Event, err error) {
	data := []byte(f.data)
	if f.file != "" {
		if data, err = readInput(f.file, stdin); err != nil {
			return e, err
		}
	}
	if data, err = event.Normalize(data); err != nil {
		return e, err
	}
	e, err = event.New(webhook.Event{Type: f.eventType, ID: f.id, Source: f.source, Subject: f.subject, Tenant: f.tenant, Channels: f.channels, Data: data}, f.time)
	if err != nil {
		return e, err
	}
	return event.Schedule(e, f.deliverAt)
}

func readInput(name string, stdin io.Reader) ([]byte, error) {
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		stdin = file
	}
	raw, err := io.ReadAll(io.LimitReader(stdin, maxInput+1))
	if len(raw) > maxInput {
		return nil, fmt.Errorf("the input is past the limit of %d MiB: split it", maxInput>>20)
	}
	return raw, err
}
