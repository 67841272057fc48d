package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/catalog"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/stripe"
	"github.com/holdfast/holdfast/internal/survey"
	"github.com/holdfast/holdfast/internal/usage"
)

// draftSuffix differs from Hadoop's own, whose uploads must be left alone, but is excluded like it.
const draftSuffix = ".holdfast" + survey.CopyingSuffix

// Upload says what to put where. A zero field takes the default of the tree or of the NameNode.
type Upload struct {
	Local, Path  string
	Overwrite    bool
	Policy       indexhash.Policy
	FragmentSize uint32
	Replication  int
	BlockSize    int64
	// Expect and Progress, if set, are told the size, and of each stretch that has been sent.
	Expect, Progress func(n int64)
}

// Put uploads a local file and tags the very bytes that it sends, so its blocks are confirmed from the
// start. The file is signed under a temporary name before it takes its own, so that after a kill the
// path holds either what it held before or a file with tags.
func (o *Owner) Put(ctx context.Context, u Upload) (*indexhash.Manifest, error) {
	local, err := os.Open(u.Local)
	if err != nil {
		return nil, usage.Error(err)
	}
	defer local.Close()
	info, err := local.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, usage.Error(fmt.Errorf("%s is not a regular file", plain.Path(u.Local)))
	}
	if err := o.prepareUpload(ctx, &u); err != nil {
		return nil, err
	}
	if u.Expect != nil {
		u.Expect(info.Size())
	}
	c, err := o.upload(ctx, u, local, info.Size())
	if err != nil {
		return nil, err
	}
	if err := o.commit(ctx, nil, []*change{c}); err != nil {
		_ = o.FS.Remove(ctx, c.manifest.Path)
		return nil, err
	}
	if err := o.FS.Rename(ctx, c.manifest.Path, u.Path, u.Overwrite); err != nil {
		return nil, err
	}
	o.point(ctx, []*indexhash.Manifest{c.manifest})
	return o.settleUpload(ctx, u, catalog.KeyOf(c.manifest))
}

// prepareUpload works out the destination and the defaults, and refuses what must not be overwritten.
func (o *Owner) prepareUpload(ctx context.Context, u *Upload) error {
	if err := o.sync(ctx); err != nil {
		return err
	}
	there, err := o.FS.Stat(ctx, u.Path)
	if err == nil && there.IsDir {
		if u.Path, err = o.FS.Resolve(path.Join(u.Path, filepath.Base(u.Local))); err != nil {
			return usage.Error(err)
		}
		there, err = o.FS.Stat(ctx, u.Path)
	}
	switch {
	case hdfs.Within(u.Path, o.Journal.Dir()):
		return usage.Error(fmt.Errorf("%s lies in Holdfast's own journal", plain.Path(u.Path)))
	case err == nil && (there.IsDir || !u.Overwrite):
		return usage.Error(fmt.Errorf("%s exists; --overwrite replaces a file", plain.Path(u.Path)))
	case err == nil:
		entries, err := o.Journal.Catalog.Match(there)
		if err != nil {
			return err
		}
		if e := entries[0]; e != nil && !e.Released && e.Manifest.Policy == indexhash.Frozen {
			return usage.Error(fmt.Errorf("%s is frozen; release it first with holdfast forget", plain.Path(u.Path)))
		}
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	rules, err := survey.LoadRules(o.Journal)
	if err != nil {
		return err
	}
	tree, _ := treeFor(Request{}, u.Path, rules)
	u.Policy, u.FragmentSize = cmp.Or(u.Policy, tree.Policy), cmp.Or(u.FragmentSize, tree.FragmentSize)
	if err := o.FS.MkdirAll(ctx, path.Dir(u.Path), 0o755); err != nil {
		return err
	}
	return o.FS.Remove(ctx, u.Path+draftSuffix) // left by an upload that was killed
}

// upload writes the file under its temporary name, and returns its manifest.
func (o *Owner) upload(ctx context.Context, u Upload, local io.Reader, size int64) (*change, error) {
	dir, err := o.FS.Stat(ctx, path.Dir(u.Path))
	if err != nil {
		return nil, err
	}
	layout, err := o.FS.Complete(ctx, hdfs.Layout{Mode: 0o644, Replication: u.Replication, BlockSize: u.BlockSize, Striping: dir.Striping})
	if err != nil {
		return nil, err
	}
	if s := dir.Striping; s.Striped() && (u.Replication != 0 || s.Validate() != nil || layout.BlockSize%int64(s.CellSize) != 0) {
		return nil, usage.Error(fmt.Errorf("%s is erasure-coded: it takes no --replication, and a block size that is a multiple of its cell size", plain.Path(dir.Path)))
	}
	m := &indexhash.Manifest{
		File: indexhash.NewID(), Revision: 1, Path: u.Path + draftSuffix, Policy: indexhash.Follow, FragmentSize: u.FragmentSize, Striping: dir.Striping,
	}
	if m.TxID, err = o.cuts.position(ctx, true); err != nil {
		return nil, err
	}
	t := tagger{Owner: o, manifest: m}
	var segments []*indexhash.Segment
	from, to := io.Pipe()
	var both errgroup.Group
	both.Go(func() (err error) {
		segments, err = t.tagLocal(ctx, io.TeeReader(local, to), size, layout.BlockSize, u.Progress)
		shrunk := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		if extra, _ := local.Read(make([]byte, 1)); shrunk || err == nil && extra > 0 {
			err = fmt.Errorf("%s changed its size during the upload", plain.Path(u.Local))
		}
		return to.CloseWithError(err)
	})
	err = o.FS.Create(ctx, m.Path, layout, from)
	_ = from.CloseWithError(err)
	if _ = both.Wait(); err != nil {
		return nil, err
	}
	stored, err := o.FS.Stat(ctx, m.Path)
	if err != nil {
		return nil, err
	}
	m.Inode, m.Replication = stored.Inode, uint16(stored.Replication)
	c := &change{manifest: m, segments: map[int][]byte{}}
	for i, s := range segments {
		if len(stored.Blocks) != len(segments) || stored.Blocks[i].Length != s.Record.Table.Length() {
			return nil, fmt.Errorf("%s is not what was uploaded; is another upload running?", plain.Path(m.Path))
		}
		var block indexhash.Block
		if block, c.segments[i], err = t.seal(s, &stored.Blocks[i]); err != nil {
			return nil, err
		}
		block.Confirmed = true
		m.Blocks = append(m.Blocks, block)
	}
	return c, nil
}

// tagLocal tags a stream of the given size as blocks that have no ids yet.
func (t tagger) tagLocal(ctx context.Context, source io.Reader, size, blockSize int64, progress func(int64)) (segments []*indexhash.Segment, err error) {
	step := blockSize * int64(max(t.manifest.Striping.Data, 1))
	for left := size; left > 0; left -= step {
		group, err := t.tagLocalGroup(ctx, source, min(left, step))
		if err != nil {
			return nil, err
		}
		if segments = append(segments, group...); progress != nil {
			progress(min(left, step))
		}
	}
	return segments, nil
}

func (t tagger) tagLocalGroup(ctx context.Context, source io.Reader, length int64) ([]*indexhash.Segment, error) {
	if s := t.manifest.Striping; s.Striped() {
		splitter := stripe.NewSplitter(s, source, length)
		segments, _, err := t.tagGroup(ctx, length, func(_ *group, _ int, data [][]byte, _ stripe.Set) (read stripe.Set, err error) {
			for i := 0; i < int(s.Data) && err == nil; i++ {
				read, err = read.With(i), splitter.Read(i, data[i])
			}
			return read, err
		})
		return segments, err
	}
	s, err := t.freshSegment(length)
	if err != nil {
		return nil, usage.Error(err)
	}
	rows := s.Record.Fragments()
	_, err = t.consume(ctx, source, rows, 0, t.tagInto(s.Tags, rows))
	return []*indexhash.Segment{s}, err
}

// settleUpload signs the file's own name and policy, and releases what the upload replaced.
func (o *Owner) settleUpload(ctx context.Context, u Upload, key catalog.Key) (*indexhash.Manifest, error) {
	for range tries {
		entries, err := o.Journal.Catalog.Get(key)
		if err != nil {
			return nil, err
		}
		if entries[0] == nil || entries[0].Released {
			break
		}
		c := revise(entries[0])
		c.manifest.Path, c.manifest.Policy = u.Path, u.Policy
		changes, finder := []*change{c}, o.FS.NewFinder()
		for old, err := range o.Journal.Catalog.Under([]string{u.Path, u.Path + draftSuffix}, nil) {
			if err != nil {
				return nil, err
			}
			if old.Manifest.Policy == indexhash.Follow && !stillThere(ctx, finder, old.Manifest) {
				changes = append(changes, release(old, false))
			}
		}
		if err := o.commit(ctx, nil, changes); err != nil || !c.stale {
			return c.manifest, err
		}
	}
	return nil, fmt.Errorf("%s is uploaded, but another command changed its manifest; run holdfast protect on it", plain.Path(u.Path))
}
