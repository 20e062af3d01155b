package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	coordinationv1 "k8s.io/api/coordination/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/internal/util/version"
)

type versions struct {
	Plugin   string `json:"plugin"`
	Operator string `json:"operator,omitempty"`
}

func (p *plugin) versionCommand() *cobra.Command {
	var pluginOnly bool
	var namespace, output string
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Show the versions of this plugin and of the operator",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			v := versions{Plugin: version.String()}
			if !pluginOnly {
				if v.Operator, err = p.operatorVersion(cmd.Context(), namespace); err != nil {
					err = fmt.Errorf("the operator's version is not known: %w", err)
				}
			}
			if output != "" {
				return errors.Join(err, encode(p.Out, output, v))
			}
			if p.printf("Plugin:   %s", v.Plugin); v.Operator != "" {
				p.printf("Operator: %s", v.Operator)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&pluginOnly, "client", false, "Show only the plugin's, and need no cluster.")
	cmd.Flags().StringVar(&namespace, "operator-namespace", "", "Where the operator runs. (default any)")
	addOutput(cmd, &output)
	return cmd
}

// operatorVersion returns that of the replica that leads.
func (p *plugin) operatorVersion(ctx context.Context, namespace string) (string, error) {
	if err := p.connect(ctx); err != nil {
		return "", err
	}
	var leases coordinationv1.LeaseList
	named := client.MatchingFields{"metadata.name": version.Lease}
	err := p.client.List(ctx, &leases, named, client.InNamespace(namespace))
	if apierrors.IsForbidden(err) && namespace == "" {
		err = p.client.List(ctx, &leases, named, client.InNamespace("outhook-system"))
	}
	if err != nil {
		return "", fmt.Errorf("it takes the role outhook-viewer in the operator's namespace: %w", err)
	}
	for _, lease := range leases.Items {
		if spec := lease.Spec; ptr.Deref(spec.HolderIdentity, "") != "" && spec.RenewTime != nil && time.Since(spec.RenewTime.Time) < time.Minute {
			return strings.ReplaceAll(lease.Labels[version.Label], "_", "+"), nil
		}
	}
	return "", errors.New("no replica leads: check that one runs, with --leader-elect")
}
