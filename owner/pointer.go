package owner

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/plain"
)

// pointerName is the attribute user.holdfast. Anyone who can write a file can forge it, so nothing
// in Holdfast reads it.
const pointerName = "holdfast"

// point leaves on each file the ids of its owner's journal and of its manifest, neither of which
// ever changes.
func (o *Owner) point(ctx context.Context, manifests []*indexhash.Manifest) {
	o.setPointers(ctx, manifests, func(m *indexhash.Manifest) string { return fmt.Sprintf("1:%.32s:%s", o.Home.Key.ID(), m.File) })
}

func (o *Owner) unpoint(ctx context.Context, manifests []*indexhash.Manifest) {
	o.setPointers(ctx, manifests, func(*indexhash.Manifest) string { return "" })
}

// setPointers runs many calls at once, so that the NameNode syncs its edit log once for them all.
func (o *Owner) setPointers(ctx context.Context, manifests []*indexhash.Manifest, value func(*indexhash.Manifest) string) {
	var calls errgroup.Group
	calls.SetLimit(8)
	for _, m := range manifests {
		// A snapshot shares its inode with the live file.
		if client := o.FS.HDFS(o.FS.Name(m.Path)); client != nil && o.Pointers && hdfs.Snapshot(m.Path) == "" {
			calls.Go(func() error {
				if err := client.SetUserXAttr(ctx, m.Inode, pointerName, value(m)); err != nil {
					o.Log.Debug("cannot set the pointer", "path", plain.Path(m.Path), "cause", plain.Line(err.Error()))
				}
				return nil
			})
		}
	}
	_ = calls.Wait()
}
