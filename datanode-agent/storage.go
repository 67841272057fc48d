package agent

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/objects"
	"github.com/holdfast/holdfast/internal/volume"
	"github.com/holdfast/holdfast/internal/wire"
)

// source is a replica that has been found.
type source struct {
	// disk paces its reads.
	disk *disk
	// read returns what is really there of a fragment. After an error the buffer must be dropped, since a
	// hung read may still fill it.
	read func(ctx context.Context, b *volume.Buffer, f indexhash.Fragment, direct bool) ([]byte, error)
}

// finder finds a replica, or says why it cannot be proved.
type finder func(ctx context.Context, record *indexhash.BlockRecord, storageID string) (source, *wire.Admission)

// storage is what an agent proves from. It returns a finder for one round.
type storage func() finder

func (d *disks) finder() finder {
	v := d.look()
	return func(_ context.Context, record *indexhash.BlockRecord, storageID string) (source, *wire.Admission) {
		m, admission := v.locate(record, storageID)
		return source{m.disk, func(_ context.Context, b *volume.Buffer, fragment indexhash.Fragment, direct bool) ([]byte, error) {
			return readFile(m.disk, func() (*os.File, error) { return m.OpenReplica(record) }, b, fragment, direct)
		}}, admission
	}
}

func readFile(d *disk, open func() (*os.File, error), b *volume.Buffer, fragment indexhash.Fragment, direct bool) ([]byte, error) {
	var data []byte
	err := d.do(func() error {
		f, err := open()
		if err == nil {
			defer f.Close()
			data, err = b.Read(f, fragment, direct)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return data, nil
}

// readTries is how often a range of an object is asked for. A transfer that breaks off says nothing about it.
const readTries = 3

// flatCloud is a directory or a bucket.
type flatCloud struct {
	name  string
	store objects.Store
	disk  disk
}

// Stat keeps a directory that hangs from holding more than a few threads.
func (c *flatCloud) Stat(ctx context.Context, path string) (objects.Object, error) {
	var o objects.Object
	err := c.bounded(func() (err error) {
		o, err = c.store.Stat(ctx, path)
		return err
	})
	if err != nil {
		return objects.Object{}, err
	}
	return o, nil
}

func (c *flatCloud) List(ctx context.Context, dir, cursor string) ([]objects.Object, string, error) {
	var page []objects.Object
	err := c.bounded(func() (err error) {
		page, cursor, err = c.store.List(ctx, dir, cursor)
		return err
	})
	if err != nil {
		return nil, "", err
	}
	return page, cursor, nil
}

func (c *flatCloud) bounded(op func() error) error {
	if _, local := c.store.(objects.Dir); local {
		return c.disk.do(op)
	}
	return op()
}

func (c *flatCloud) finder() finder {
	var down error
	return func(ctx context.Context, record *indexhash.BlockRecord, _ string) (source, *wire.Admission) {
		if record.Cloud != c.name {
			return source{}, admit(wire.Admission_KIND_UNREADABLE, "the record is another cloud's")
		}
		var o objects.Object
		err := down
		if err == nil {
			o, err = c.Stat(ctx, record.Pool)
		}
		switch {
		case errors.Is(err, fs.ErrNotExist) || err == nil && o.Stamp() != record.GenStamp:
			return source{}, admit(wire.Admission_KIND_ABSENT, "the file is gone, or has been replaced")
		case errors.Is(err, objects.ErrDown):
			down = err
			fallthrough
		case err != nil:
			return source{}, readFailure(err)
		}
		return source{&c.disk, func(ctx context.Context, b *volume.Buffer, fragment indexhash.Fragment, direct bool) ([]byte, error) {
			fragment.Offset += objects.Offset(record.ID)
			if dir, local := c.store.(objects.Dir); local {
				return readFile(&c.disk, func() (*os.File, error) { return dir.File(record.Pool, record.GenStamp) }, b, fragment, direct)
			}
			return c.readRange(ctx, record, b.Bytes(int(fragment.Index.Length)), fragment.Offset)
		}}, nil
	}
}

func (c *flatCloud) readRange(ctx context.Context, record *indexhash.BlockRecord, data []byte, offset int64) (_ []byte, err error) {
	for range readTries {
		var body io.ReadCloser
		if body, err = c.store.Open(ctx, record.Pool, record.GenStamp, offset, int64(len(data))); err != nil {
			break
		}
		_, err = io.ReadFull(body, data)
		if _ = body.Close(); err == nil {
			break
		}
	}
	return data, err
}
