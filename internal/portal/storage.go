package portal

import (
	"context"
	"flag"
	"fmt"
	"os"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/move"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/clock"
)

// Storage says where customers are kept.
type Storage struct {
	DatabaseURLFile, EncryptionKeyFile string
}

// BindFlags adds the flags that set it.
func (s *Storage) BindFlags(fs *flag.FlagSet) {
	fs.StringVar(&s.DatabaseURLFile, "database-url-file", "", "The `file` with the URL of the operator's PostgreSQL database, read again for each new connection.")
	fs.StringVar(&s.EncryptionKeyFile, "encryption-key-file", "", "The `file` with the keys that encrypt endpoints, one on each line, read again when it changes. The operator needs the same.")
}

// open returns the database once it knows the cluster's namespaces, to whose UIDs the rows belong. It stays connected until ctx ends.
func (s Storage) open(ctx context.Context, c client.WithWatch, clk clock.Clock) (*database.Store, error) {
	if _, err := os.Stat(s.DatabaseURLFile); err != nil {
		return nil, fmt.Errorf("the portal needs the operator's database: set --database-url-file to a file with its URL (Helm: database.secretRef). There is none at %q", s.DatabaseURLFile)
	}
	keyring := &customer.Keyring{File: s.EncryptionKeyFile}
	if _, err := keyring.Keys(); err != nil {
		return nil, err
	}
	db := database.NewClient(s.DatabaseURLFile, keyring, clk)
	kind, list := &metav1.PartialObjectMetadata{}, &metav1.PartialObjectMetadataList{}
	list.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("NamespaceList"))
	if err := c.List(ctx, list.DeepCopy(), client.Limit(1)); err != nil {
		return nil, err
	}
	informer := kube.NewInformer(kube.ListWatch(c, list, "", ""), kind, 0, nil)
	registration, err := informer.AddEventHandler(kube.Handler(db.ReplaceNamespace))
	if err != nil {
		return nil, err
	}
	go informer.RunWithContext(ctx)
	if !toolscache.WaitForCacheSync(ctx.Done(), registration.HasSynced) {
		return nil, ctx.Err()
	}
	go db.Run(ctx)
	return db, nil
}

// Import moves what an earlier portal has stored in a namespace into the database. It gives m its Client and its Database.
func (s Storage) Import(ctx context.Context, restConfig *rest.Config, m move.Import) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	live, err := newClient(restConfig)
	if err == nil {
		err = live.Get(ctx, client.ObjectKey{Name: m.Namespace}, &corev1.Namespace{})
	}
	if err == nil {
		m.Database, err = s.open(ctx, live, clock.Real{})
	}
	if err == nil {
		err = m.Database.Poll(ctx)
	}
	if err != nil {
		return err
	}
	m.Client = live
	return m.Run(ctx)
}
