package hdfs

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"time"

	library "github.com/colinmarc/hdfs/v2"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/usage"
)

type exception interface {
	error
	library.Error
}

// withLibrary runs do with the library's client, which is dropped after a failure that may have
// broken its connection.
func (c *Client) withLibrary(name string, do func(*library.Client) error) error {
	c.mu.Lock()
	client := c.library
	var err error
	if client == nil {
		client, err = library.NewClient(library.ClientOptions{
			Addresses: c.addresses, User: c.user, UseDatanodeHostname: c.byName, DatanodeRecovery: true,
			NamenodeDialFunc: dial, DatanodeDialFunc: dial, NamenodeReadTimeout: ioTimeout, NamenodeWriteTimeout: ioTimeout,
		})
		c.library = client
	}
	c.mu.Unlock()
	if err == nil {
		err = do(client)
	}
	if inner, ok := errors.AsType[*os.PathError](err); ok {
		err = inner.Err
	}
	if remote, ok := errors.AsType[exception](err); ok {
		return pathError(name, &RemoteError{Class: remote.Exception(), Message: remote.Message()})
	}
	if err != nil && client != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrExist) {
		c.mu.Lock()
		if c.library == client {
			c.library = nil
			_ = client.Close()
		}
		c.mu.Unlock()
	}
	return pathError(name, err)
}

// MkdirAll creates a directory and its parents.
func (c *Client) MkdirAll(name string, mode fs.FileMode) error {
	return c.withLibrary(name, func(l *library.Client) error { return l.MkdirAll(name, mode) })
}

// Remove deletes a file. One that is already gone is no error.
func (c *Client) Remove(name string) error {
	err := c.withLibrary(name, func(l *library.Client) error { return l.Remove(name) })
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// Layout says how a new file is stored. Zero fields take the NameNode's defaults.
type Layout struct {
	Mode        fs.FileMode
	Replication int
	BlockSize   int64
	// Striping must be the directory's.
	Striping indexhash.Striping
}

// Complete fills in the NameNode's defaults.
func (c *Client) Complete(layout Layout) (Layout, error) {
	err := c.withLibrary("/", func(l *library.Client) error {
		defaults, err := l.ServerDefaults()
		if layout.Replication == 0 {
			layout.Replication = defaults.Replication
		}
		if layout.BlockSize == 0 {
			layout.BlockSize = defaults.BlockSize
		}
		return err
	})
	return layout, err
}

// Create writes a new file and has the DataNodes flush it to disk. After a failure nothing is left,
// if the NameNode can still be told.
func (c *Client) Create(ctx context.Context, name string, layout Layout, content io.Reader) error {
	dir, err := c.Stat(ctx, path.Dir(name))
	if err != nil {
		return err
	}
	if dir.Encrypted {
		return usage.Error(pathError(dir.Path, errors.New("cannot write into an encryption zone")))
	}
	if dir.Striping != layout.Striping {
		return usage.Error(pathError(dir.Path, errors.New("it is erasure-coded, but this file must be replicated")))
	}
	if layout, err = c.Complete(layout); err != nil {
		return err
	}
	// The library would write plain replicas under a striped file's name.
	if layout.Striping.Striped() {
		return pathError(name, c.createStriped(ctx, name, layout, content))
	}
	created := false
	err = c.withLibrary(name, func(l *library.Client) error {
		w, err := l.CreateFile(name, layout.Replication, layout.BlockSize, layout.Mode)
		if created = err == nil; !created {
			return err
		}
		if err = fill(ctx, w, content); err != nil {
			_ = w.Abandon()
		}
		return err
	})
	if err != nil && created {
		_ = c.Remove(name)
	}
	return err
}

func fill(ctx context.Context, w *library.FileWriter, content io.Reader) error {
	buffer := make([]byte, 1<<20)
	for more := true; more; {
		n, err := io.ReadFull(content, buffer)
		if more = err == nil; !more && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if _ = w.SetDeadline(time.Now().Add(2 * ioTimeout)); n == 0 {
			break // an empty write would start a block that never completes
		}
		if _, err := w.Write(buffer[:n]); err != nil {
			return err
		}
	}
	if err := w.Hsync(); err != nil {
		return err
	}
	giveUp := time.Now().Add(ioTimeout)
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := w.Close()
		if !library.IsErrReplicating(err) || time.Now().After(giveUp) {
			return err
		}
		if err := Sleep(ctx, pause); err != nil {
			return err
		}
	}
}
