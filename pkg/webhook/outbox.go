package webhook

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// An Outbox is a table in the application's PostgreSQL, from which a WebhookSource publishes events.
type Outbox struct {
	// Table is the same as the source's. The default is public.webhook_outbox.
	Table string
}

// Insert adds an event, which is sent if and only if the transaction commits. One without an ID gets a random one.
// One that Outhook finds invalid stays in the table, with the cause. The table has no place for DeliverAt, Source, Subject or Extensions.
func (o Outbox) Insert(ctx context.Context, tx *sql.Tx, e Event) error {
	switch {
	case e.Type == "":
		return errors.New("webhook: the event has no type")
	case len(e.Data) > 0 && !json.Valid(e.Data):
		return errors.New("webhook: the event's data is not JSON")
	case !e.DeliverAt.IsZero() || e.Source != "" || e.Subject != "" || len(e.Extensions) > 0:
		return errors.New("webhook: an outbox cannot hold DeliverAt, Source, Subject or Extensions")
	}
	table := cmp.Or(o.Table, "webhook_outbox")
	if !strings.Contains(table, ".") {
		table = "public." + table
	}
	table = `"` + strings.NewReplacer(`"`, `""`, `.`, `"."`).Replace(table) + `"`
	// database/sql has no arrays, so the channels travel as JSON.
	channels, _ := json.Marshal(append([]string{}, e.Channels...))
	_, err := tx.ExecContext(ctx, `INSERT INTO `+table+` (id, type, data, tenant, channels, created_at)
		VALUES ($1, $2, $3::text::json, nullif($4, ''), nullif(ARRAY(SELECT json_array_elements_text($5::text::json)), '{}'), coalesce($6, now()))`,
		cmp.Or(e.ID, NewID()), e.Type, cmp.Or(string(e.Data), "{}"), e.Tenant, string(channels), sql.NullTime{Time: e.Time, Valid: !e.Time.IsZero()})
	if err != nil {
		return fmt.Errorf("webhook: inserting into the outbox: %w", err)
	}
	return nil
}
