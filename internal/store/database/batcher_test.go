package database

import (
	"context"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = DescribeTable("A batch of 100 in which one item brings an error",
	func(ctx SpecContext, code string, failures, mostStatements int) {
		statements := 0
		b := newBatcher(func(_ context.Context, items []*int) error {
			if statements++; slices.ContainsFunc(items, func(item *int) bool { return *item == 42 }) {
				return &pgconn.PgError{Code: code}
			}
			return nil
		}, 0)
		var callers sync.WaitGroup
		errs := make([]error, 100)
		for i := range errs {
			callers.Go(func() { errs[i] = b.do(&i, 0) })
		}
		Eventually(b.calls, "10s").Should(HaveLen(100))
		go b.run(ctx)
		callers.Wait()
		Expect(errs[42]).To(HaveOccurred())
		Expect(slices.DeleteFunc(errs, func(err error) bool { return err == nil })).To(HaveLen(failures))
		Expect(statements).To(BeNumerically("<=", mostStatements))
	},
	Entry("fails only that one, if the error is about a value", "22021", 1, 15),
	Entry("fails at once, if the disk is full", "53100", 100, 1),
)
