package owner

import (
	"context"
	"slices"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/catalog"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/survey"
)

// plan says how one live block gets its tags.
type plan struct {
	live *hdfs.Block
	// old is the block whose tags it inherits, if any, and holder the entry that old is from.
	old    *indexhash.Block
	holder *catalog.Entry
	// keep is how many of old's leading bytes the NameNode says are still there. They may run past the
	// end of a snapshot's last block.
	keep int64
	// prefix is set for a snapshot's last block.
	prefix bool
}

// unchanged reports whether the old record still stands as it is.
func (p plan) unchanged() bool {
	return p.old != nil && p.old.Prefix == p.prefix && survey.Same(&p.old.BlockRecord, p.live)
}

// planFile finds each block's ancestor: in the file's own manifest, in another file's after a concat
// or a snapshot, or under another id after a truncate that had to copy.
func (o *Owner) planFile(ctx context.Context, own *catalog.Entry, live *hdfs.File) ([]plan, error) {
	byID, byOffset := map[int64]*indexhash.Block{}, map[int64]*indexhash.Block{}
	if own != nil {
		var offset int64
		for i := range own.Manifest.Blocks {
			b := &own.Manifest.Blocks[i]
			byID[b.ID], byOffset[offset] = b, b
			offset += b.Table.Length()
		}
	}
	snapshot := hdfs.Snapshot(live.Path) != ""
	plans := make([]plan, len(live.Blocks))
	for i := range plans {
		b := &live.Blocks[i]
		p := plan{live: b, old: byID[b.ID], holder: own, prefix: snapshot && i == len(plans)-1}
		var err error
		if p.old == nil {
			if p.holder, p.old, err = o.Journal.Catalog.Holder(b.ID); err != nil {
				return nil, err
			}
		}
		if p.old != nil && !related(p, snapshot) {
			p.old = nil
		}
		if p.old == nil && !snapshot && byOffset[b.Offset] != nil {
			p.old, p.holder = byOffset[b.Offset], own
		}
		var cuts []cut
		if p.old != nil && !snapshot && (p.old.ID != b.ID || p.old.GenStamp != b.GenStamp) {
			if cuts, err = o.cuts.since(ctx, p.holder.Manifest.TxID, live.Path); err != nil {
				return nil, err
			}
		}
		if p.old != nil {
			if p.keep = surviving(p.old, b, cuts, p.holder != own); p.keep == 0 {
				p.old = nil
			}
		}
		plans[i] = p
	}
	return plans, nil
}

// related reports whether a record with the block's id can be built on. A snapshot has no history of
// its own in the edit log, so to or from one, only the very same generation will do.
func related(p plan, snapshot bool) bool {
	if p.old.Pool != p.live.Pool {
		return false
	}
	if p.unchanged() || !snapshot && hdfs.Snapshot(p.holder.Manifest.Path) == "" {
		return true
	}
	return p.old.GenStamp == p.live.GenStamp && p.old.Table.Length() <= p.live.Stored
}

// surviving returns how many leading bytes of old no truncate has touched. A borrowed block came from
// another file, so truncates of a file that was joined on may have been its own.
func surviving(old *indexhash.Block, live *hdfs.Block, cuts []cut, borrowed bool) int64 {
	keep := min(old.Table.Length(), live.Stored)
	if borrowed && slices.ContainsFunc(cuts, func(c cut) bool { return c.joined }) {
		return 0
	}
	copied := false
	for _, c := range cuts {
		inside := c.size - live.Offset
		switch {
		case c.joined:
		case inside > 0:
			keep, copied = min(keep, inside), true
		case old.ID != live.ID:
			return 0 // the old block was dropped whole, and this one written anew
		}
	}
	if old.ID != live.ID && !copied {
		return 0
	}
	return keep
}

// seam is where a block's old tags end and its new ones begin.
type seam struct {
	// kept is the number of leading fragments whose tags stand.
	kept int
	// touched is the next old fragment, if some of its bytes go into a new one.
	touched *indexhash.Fragment
	// checkable is set if all of touched is still on disk, so that its old tag can be checked.
	checkable bool
}

// findSeam keeps every whole old fragment, but for a short last one that new bytes can fill up.
func findSeam(table indexhash.Table, rows []indexhash.Fragment, keep, length int64) seam {
	var s seam
	for s.kept < len(rows) && rows[s.kept].End() <= min(keep, length) {
		s.kept++
	}
	if s.kept == len(rows) {
		if n := len(rows); n > 0 && length > rows[n-1].End() && rows[n-1].Index.Length < table[len(table)-1].FragmentSize {
			return seam{n - 1, &rows[n-1], true}
		}
	} else if next := &rows[s.kept]; next.Offset < min(keep, length) {
		s.touched, s.checkable = next, next.End() <= keep
	}
	return s
}
