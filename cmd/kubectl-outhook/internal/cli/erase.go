package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/records"
)

type eraseOptions struct {
	// source and tenant are nil if their flag was not given.
	source, tenant *string
	all, dryRun    bool
}

func (o eraseOptions) verb() string {
	if o.dryRun {
		return "would be"
	}
	return "is"
}

func (p *plugin) eraseCommand() *cobra.Command {
	var o eraseOptions
	cmd := &cobra.Command{
		Use:   "erase (EVENT-ID... | --tenant ID --all)",
		Short: "Remove an event's payload, and the receivers' answers to it",
		Long: `Remove an event's payload, subject and extensions, and the receivers' answers to it. This cannot be undone.
Its WebhookRecords stay, and those that are unfinished fail. Its WebhookDeliveries are deleted, because their spec cannot change.`,
		Example: `  kubectl outhook erase order-1042 --dry-run
  kubectl outhook erase 17 --source /door/a
  kubectl outhook erase --tenant acme --all`,
	}
	source := cmd.Flags().String("source", "", "The event's source, if several have an event with this id.")
	tenant := cmd.Flags().String("tenant", "", "The event's tenant, likewise.")
	cmd.Flags().BoolVar(&o.all, "all", false, "Erase every event of the tenant.")
	cmd.Flags().BoolVar(&o.dryRun, "dry-run", false, "Only say what would be erased.")
	cmd.MarkFlagsMutuallyExclusive("all", "source")
	cmd.RunE = p.connected(func(ctx context.Context, ids []string) (err error) {
		if cmd.Flags().Changed("source") {
			o.source = source
		}
		if cmd.Flags().Changed("tenant") {
			o.tenant = tenant
		}
		switch {
		case o.all == (len(ids) > 0) || o.all && *tenant == "":
			return errors.New("give either the ids of events, or --tenant ID --all")
		case o.all:
			return p.eraseTenant(ctx, o)
		}
		for i := 0; err == nil && i < len(ids); i++ {
			err = p.erase(ctx, ids[i], o)
		}
		return err
	})
	return cmd
}

func (p *plugin) erase(ctx context.Context, id string, o eraseOptions) error {
	objects, name, err := p.findEvent(ctx, id, o)
	if err != nil {
		return err
	}
	if name != "" {
		if _, err := p.records.Erase(ctx, p.namespace, records.Erasure{Name: name, DryRun: o.dryRun}); err != nil {
			return err
		}
		if err := p.printErased(ctx, name, o); err != nil {
			return err
		}
	}
	for _, d := range objects {
		if err := p.deleteDelivery(ctx, d, o); err != nil {
			return err
		}
		p.printf("%s %s deleted", d.Name, o.verb())
	}
	return nil
}

// printErased names the records of an event, or else the event.
func (p *plugin) printErased(ctx context.Context, name string, o eraseOptions) error {
	params, printed := selection{}.params(), false
	params.Set(historyv1alpha1.ParamEventKey, name)
	err := p.records.eachPage(ctx, params, nil, func(found []*v1alpha1.WebhookDelivery) bool {
		for _, d := range found {
			p.printf("%s %s erased", d.Name, o.verb())
		}
		printed = printed || len(found) > 0
		return true
	})
	if !printed {
		p.printf("event %s %s erased", name, o.verb())
	}
	return err
}

func (p *plugin) deleteDelivery(ctx context.Context, d *v1alpha1.WebhookDelivery, o eraseOptions) error {
	if o.dryRun {
		return nil
	}
	return client.IgnoreNotFound(p.client.Delete(ctx, d, client.Preconditions{UID: &d.UID}))
}

// findEvent returns an event's WebhookDeliveries, and its name if the database has it. It fails unless the id names exactly one event.
func (p *plugin) findEvent(ctx context.Context, id string, o eraseOptions) (objects []*v1alpha1.WebhookDelivery, name string, err error) {
	if id == "" {
		return nil, "", errors.New("an event's id cannot be empty")
	}
	sources, tenants, ids := map[string]bool{}, map[string]bool{}, map[string]bool{}
	isMeant := func(e v1alpha1.Event) bool {
		meant := ptr.Deref(o.source, e.Source) == e.Source && ptr.Deref(o.tenant, string(e.Tenant)) == string(e.Tenant)
		if meant {
			sources[e.Source], tenants[string(e.Tenant)], ids[e.ID] = true, true, true
		}
		return meant
	}
	selector := fields.Set{"spec.id": id}
	if o.tenant != nil {
		selector["spec.tenant"] = *o.tenant
	}
	events, err := p.records.events(ctx, selector)
	for _, e := range events {
		if isMeant(e.Spec) {
			name = e.Name
		}
	}
	err = errors.Join(err, p.each(ctx, selection{eventID: id, tenant: ptr.Deref(o.tenant, "")}, func(d *v1alpha1.WebhookDelivery) {
		if isMeant(d.Spec.Event) {
			objects = append(objects, new(*d))
		}
	}))
	switch {
	case err != nil:
	case len(sources) == 0:
		err = fmt.Errorf("namespace %s has no event that was published with the id %q", p.namespace, id)
	case len(tenants) > 1:
		err = fmt.Errorf("several tenants have an event with the id %q: add --tenant with one of %q", id, slices.Sorted(maps.Keys(tenants)))
	case len(sources) > 1:
		err = fmt.Errorf("several events have the id %q: add --source with one of %q", id, slices.Sorted(maps.Keys(sources)))
	case len(ids) > 1:
		err = fmt.Errorf("several events have %q as their id or eventId: give one of %q", id, slices.Sorted(maps.Keys(ids)))
	}
	return objects, name, err
}

// eraseTenant can be run again if it is cut short.
func (p *plugin) eraseTenant(ctx context.Context, o eraseOptions) error {
	events, deliveries, progress := 0, 0, p.progress("erased", -1)
	batch := records.Erasure{Tenant: *o.tenant, DryRun: o.dryRun}
	for more := p.records.installed(); more; more = batch.Continue != "" {
		erased, err := p.records.Erase(ctx, p.namespace, batch)
		if err != nil {
			return fmt.Errorf("after %d events, and there are more: %w", events, err)
		}
		events, batch.Continue = events+erased.Events, erased.Continue
		if !o.dryRun {
			progress(events)
		}
		if erased.Stranded && batch.Continue == "" {
			p.notef("warning: an earlier namespace of this name has left events, which are not erased. Run this again after kubectl outhook database adopt")
		}
	}
	var deleteErr error
	err := p.each(ctx, selection{tenant: *o.tenant}, func(d *v1alpha1.WebhookDelivery) {
		if deleteErr == nil {
			deleteErr = p.deleteDelivery(ctx, d, o)
			deliveries++
		}
	})
	if err := errors.Join(err, deleteErr); err != nil {
		return err
	}
	if o.dryRun {
		p.printf("%d events would be erased, and %d WebhookDeliveries deleted", events, deliveries)
	} else {
		p.printf("%d events are erased, and %d WebhookDeliveries deleted", events, deliveries)
	}
	return nil
}
