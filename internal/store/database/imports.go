package database

import (
	"cmp"
	"context"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// An Import is an application on its way from Svix.
type Import struct {
	Application Application
	Endpoints   []*customer.Endpoint
	// Digests are those that the import before has left. This one may change them.
	Digests map[string]string
	// Save has the endpoints that it has made or changed.
	Save []*customer.Endpoint
}

// ImportApplication lets plan change an application and its endpoints, in one transaction. It causes no operational webhook.
func (s *Store) ImportApplication(ctx context.Context, id int64, dryRun bool, plan func(*Import) error) error {
	keys, err := s.Keyring.Keys()
	if err != nil {
		return err
	}
	return s.withApplication(ctx, id, func(tx *transaction, app *Application) error {
		digests, unread := tx.ReadImport(ctx, id)
		all, err := s.toEndpoints(tx.lockEndpointsOf(ctx, id))
		if err := cmp.Or(unread, err); err != nil {
			return err
		}
		m := &Import{Application: *app, Endpoints: all, Digests: append(digests, map[string]string{})[0]}
		if err := plan(m); err != nil || dryRun {
			return err
		}
		for _, e := range m.Save {
			if err := tx.writeEndpoint(ctx, app, e, keys); err != nil {
				return err
			}
		}
		return cmp.Or(tx.saveApplication(ctx, app, &m.Application), tx.SaveImport(ctx, queries.SaveImportParams{ApplicationID: id, Digests: m.Digests}))
	})
}
