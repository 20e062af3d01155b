package chaos

import (
	"context"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/test/postgres"
)

// A store is where a storm's deliveries are kept.
type store struct {
	events int
	flags  []string
	// db is nil for Kubernetes.
	db *postgres.Database
	// stuck counts the deliveries that have not succeeded.
	stuck func(ctx context.Context, namespace string) (int64, error)
}

// orderedEvery thins out the FIFO events, whose retries take turns.
func (s store) orderedEvery() int { return max(10, s.events/1000) }

func kubernetes() store {
	return store{events: *events, stuck: func(ctx context.Context, namespace string) (int64, error) {
		names, err := plane.Kubectl(ctx, "", "get", "whd", "-n", namespace, "--field-selector=status.phase!=Succeeded", "-o=name")
		return int64(len(strings.Fields(names))), err
	}}
}

// database returns a store in PostgreSQL, and the fault that kills it.
func database(ctx context.Context, events int) (store, fault) {
	db, kill := killable(ctx, "kill PostgreSQL")
	DeferCleanup(db.Audit)
	stuck := func(ctx context.Context, _ string) (int64, error) {
		return db.Number(ctx, `SELECT count(*) FROM outhook.deliveries WHERE phase <> 'Succeeded'`)
	}
	return store{events, plane.DatabaseFlags(db.File), db, stuck}, kill
}

// killable starts a PostgreSQL with its default durability, and returns the fault that kills it.
func killable(ctx context.Context, faultName string) (*postgres.Database, fault) {
	server, err := postgres.StartOwn(ctx)
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(server.Stop)
	db, err := server.NewDatabase(ctx)
	Expect(err).NotTo(HaveOccurred())
	return db, fault{faultName, func(ctx context.Context, _ pair) {
		server.Kill()
		time.Sleep(2 * time.Second)
		Expect(server.Restart(ctx)).To(Succeed())
	}}
}
