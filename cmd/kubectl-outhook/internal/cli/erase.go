package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/request"
)

type eraseOptions struct {
	// source and tenant are nil if their flag was not given.
	source, tenant *string
	dryRun         bool
}

func (p *plugin) eraseCommand() *cobra.Command {
	var o eraseOptions
	cmd := &cobra.Command{
		Use:   "erase EVENT-ID...",
		Short: "Remove an event's payload, and the receivers' answers to it",
		Long: `Remove an event's payload, subject and extensions, and the receivers' answers to it. This cannot be undone.
Its WebhookRecords stay, and those that are unfinished fail. Its WebhookDeliveries are deleted, because their spec cannot change.`,
		Example: `  kubectl outhook erase order-1042 --dry-run
  kubectl outhook erase 17 --source /door/a`,
		Args: cobra.MinimumNArgs(1),
	}
	source := cmd.Flags().String("source", "", "The event's source, if several have an event with this id.")
	tenant := cmd.Flags().String("tenant", "", "The event's tenant, likewise.")
	cmd.Flags().BoolVar(&o.dryRun, "dry-run", false, "Only list the deliveries.")
	cmd.RunE = p.connected(func(ctx context.Context, ids []string) error {
		if cmd.Flags().Changed("source") {
			o.source = source
		}
		if cmd.Flags().Changed("tenant") {
			o.tenant = tenant
		}
		r, err := p.newRequest(ctx)
		for i := 0; err == nil && i < len(ids); i++ {
			err = p.erase(ctx, ids[i], r, o)
		}
		return err
	})
	return cmd
}

func (p *plugin) erase(ctx context.Context, id string, r request.Request, o eraseOptions) error {
	objects, rows, err := p.deliveriesOf(ctx, id, o)
	if err != nil {
		return err
	}
	verb := "is"
	if o.dryRun {
		verb = "would be"
	}
	// The request is about the event, so one record takes it for all.
	if len(rows) > 0 && !o.dryRun {
		if _, err := p.records.Get(ctx, p.key(rows[0].Name), r.Patch(v1alpha1.EraseAnnotation)); err != nil {
			return err
		}
	}
	for _, d := range rows {
		p.printf("%s %s erased", d.Name, verb)
	}
	for _, d := range objects {
		if !o.dryRun {
			if err := p.client.Delete(ctx, d, client.Preconditions{UID: &d.UID}); client.IgnoreNotFound(err) != nil {
				return err
			}
		}
		p.printf("%s %s deleted", d.Name, verb)
	}
	return nil
}

// deliveriesOf returns those of one event, from both stores. It fails unless the id names exactly one event.
func (p *plugin) deliveriesOf(ctx context.Context, id string, o eraseOptions) (objects, rows []*v1alpha1.WebhookDelivery, err error) {
	if id == "" {
		return nil, nil, errors.New("an event's id cannot be empty")
	}
	s, sources, tenants := selection{eventID: id, tenant: ptr.Deref(o.tenant, "")}, map[string]bool{}, map[string]bool{}
	add := func(to *[]*v1alpha1.WebhookDelivery, d *v1alpha1.WebhookDelivery) {
		if source, tenant := d.Spec.Event.Source, string(d.Spec.Event.Tenant); ptr.Deref(o.source, source) == source && ptr.Deref(o.tenant, tenant) == tenant {
			*to, sources[source], tenants[tenant] = append(*to, new(*d)), true, true
		}
	}
	err = errors.Join(
		p.each(ctx, s, func(d *v1alpha1.WebhookDelivery) { add(&objects, d) }),
		p.records.eachPage(ctx, s.params(), nil, func(found []*v1alpha1.WebhookDelivery) bool {
			for _, d := range found {
				add(&rows, d)
			}
			return true
		}))
	switch {
	case err != nil:
	case len(sources) == 0:
		err = fmt.Errorf("namespace %s has no event that was published with the id %q", p.namespace, id)
	case len(tenants) > 1:
		err = fmt.Errorf("several tenants have an event with the id %q: add --tenant with one of %q", id, slices.Sorted(maps.Keys(tenants)))
	case len(sources) > 1:
		err = fmt.Errorf("several events have the id %q: add --source with one of %q", id, slices.Sorted(maps.Keys(sources)))
	}
	return objects, rows, err
}
