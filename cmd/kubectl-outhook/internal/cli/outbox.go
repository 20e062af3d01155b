package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/outhook/outhook/internal/outbox"
)

func (p *plugin) outboxCommand() *cobra.Command {
	var name, role string
	sql := &cobra.Command{
		Use:   "sql",
		Short: "Print the SQL that makes an outbox table, and lets a source read it",
		Long: `Print the SQL that makes an outbox table, and lets a source read it. Put it into a migration of your application's
database, or pipe it to psql. The role must exist. This command needs no cluster.`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			table, err := outbox.ParseTable(name)
			if err != nil {
				return err
			}
			if role == "" {
				return errors.New("--role must name a role")
			}
			p.printf("%s", strings.Join(table.Setup(role), "\n"))
			return nil
		},
	}
	sql.Flags().StringVar(&name, "table", outbox.DefaultTable, "The table, as in the source's postgres.table.")
	sql.Flags().StringVar(&role, "role", "outhook", "The user in the source's URL.")
	cmd := &cobra.Command{
		Use: "outbox", Short: "Set up a table from which your application's events are published",
		Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(sql)
	return cmd
}
