package agent

import (
	"context"
	"slices"

	"github.com/hashicorp/go-hclog"
	bolt "go.etcd.io/bbolt"

	"github.com/holdfast/holdfast/internal/journal"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/store"
)

// maxCacheSize holds the tags of several terabytes. A cache that outgrows it starts again.
const maxCacheSize = 256 << 20

var segmentsBucket = []byte("segments") // record digest → sealed segment

// tagCache spares the NameNode. What comes out of it is checked like what comes from HDFS, and a
// cache that fails only costs time.
type tagCache struct {
	store *journal.Store
	db    *store.DB
	log   hclog.Logger
}

func newTagCache(source *journal.Store, path string, log hclog.Logger) *tagCache {
	return &tagCache{source, store.New(path, segmentsBucket), log}
}

func (c *tagCache) get(ctx context.Context, wants []journal.Want) []journal.Found {
	found := make([]journal.Found, len(wants))
	_ = c.db.View(func(tx *bolt.Tx) error {
		for i, want := range wants {
			found[i].Sealed = slices.Clone(tx.Bucket(segmentsBucket).Get(want.Record[:]))
		}
		return nil
	})
	var missing []journal.Want
	var places []int
	for i, want := range wants {
		if found[i] = c.store.Open(found[i].Sealed, want.Record); found[i].Err != nil {
			missing, places = append(missing, want), append(places, i)
		}
	}
	if len(missing) == 0 {
		return found
	}
	fetched := c.store.Segments(ctx, missing)
	for n, i := range places {
		found[i] = fetched[n]
	}
	if err := c.put(missing, fetched); err != nil {
		c.log.Warn("cannot cache tags", "cause", plain.Line(err.Error()))
	}
	return found
}

func (c *tagCache) put(wants []journal.Want, found []journal.Found) error {
	if err := c.db.Ensure(); err != nil {
		return err
	}
	full := false
	err := c.db.Update(func(tx *bolt.Tx) error {
		full = tx.Size() > maxCacheSize
		for i := range wants {
			if found[i].Err == nil {
				if err := tx.Bucket(segmentsBucket).Put(wants[i].Record[:], found[i].Sealed); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if full {
		return c.db.Reset()
	}
	return err
}
