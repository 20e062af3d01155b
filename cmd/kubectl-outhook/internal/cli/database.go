package cli

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/util/clock"
)

func (p *plugin) databaseCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "database", Short: "Look after the operator's database", Args: cobra.NoArgs}
	cmd.AddCommand(&cobra.Command{
		Use:   "adopt",
		Short: "Give this cluster the database, and each namespace its records",
		Long: `Give this cluster the database, and each namespace the events and records of earlier namespaces of its name.
Run it after a cluster has been rebuilt, or a namespace has been deleted and applied again. With --namespace, only that one gets its records.
A cluster that has had the database until now stops using it.`,
		Args: cobra.NoArgs,
		RunE: p.connected(func(ctx context.Context, _ []string) error { return p.adopt(ctx, *p.flags.Namespace) }),
	})
	return cmd
}

func (p *plugin) adopt(ctx context.Context, namespace string) (err error) {
	if !p.records.installed() {
		return errNoDatabase
	}
	var adopted records.Adopted
	for last := time.Now(); ; clock.Sleep(ctx, pollInterval) {
		adopted, err = p.records.Adopt(ctx, records.Adoption{Namespace: namespace})
		if err != nil {
			return err
		}
		if adopted.Done {
			break
		}
		if time.Since(last) >= 5*time.Second {
			p.notef("still working")
			last = time.Now()
		}
	}
	p.printf("the database belongs to this cluster")
	for _, name := range slices.Sorted(maps.Keys(adopted.Records)) {
		p.printf("namespace %s has %d records", name, adopted.Records[name])
	}
	for _, name := range slices.Sorted(maps.Keys(adopted.Left)) {
		p.printf("%d records of an earlier namespace %s are left: that name has no namespace now, or one that has used their ids again", adopted.Left[name], name)
	}
	return nil
}
