package hdfs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// shunTime is how long a DataNode that could not be reached is tried last.
const shunTime = time.Minute

func (c *Client) markFailed(at Location) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failed[at.UUID] = time.Now()
}

// ReadOrder returns a block's locations in the order in which to try them.
func (c *Client) ReadOrder(b *Block) []Location {
	c.mu.Lock()
	defer c.mu.Unlock()
	var good, shunned []Location
	for _, at := range b.Locations {
		if time.Since(c.failed[at.UUID]) < shunTime {
			shunned = append(shunned, at)
		} else {
			good = append(good, at)
		}
	}
	return slices.Concat(good, shunned)
}

// ReadReplica fills p from one replica.
func (c *Client) ReadReplica(ctx context.Context, b *Block, at Location, p []byte, offset int64) error {
	r, err := c.OpenReplica(ctx, b, at, offset, int64(len(p)))
	if err != nil {
		return err
	}
	defer r.Close()
	_, err = io.ReadFull(r, p)
	return err
}

// ReadChecked reads a range of a file from one replica after another, until accept likes the bytes.
// Each call of accept gets a buffer of its own.
func (c *Client) ReadChecked(ctx context.Context, f *File, offset, length int64, accept func([]byte) error) error {
	if f.Striping.Striped() {
		return errors.New("it is erasure-coded, and the journal must be replicated")
	}
	if offset+length > f.Length {
		return fmt.Errorf("it has %d bytes, too few for %d from offset %d", f.Length, length, offset)
	}
	copies := 1
	orders := make([][]Location, len(f.Blocks))
	for i := range f.Blocks {
		orders[i] = c.ReadOrder(&f.Blocks[i])
		copies = max(copies, len(orders[i]))
	}
	var err error
	for attempt := 0; attempt < copies && ctx.Err() == nil; attempt++ {
		data := make([]byte, length)
		if err = c.readCopy(ctx, f, orders, attempt, data, offset); err == nil {
			if err = accept(data); err == nil {
				return nil
			}
		}
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (c *Client) readCopy(ctx context.Context, f *File, orders [][]Location, attempt int, data []byte, offset int64) error {
	for i := range f.Blocks {
		b := &f.Blocks[i]
		from, to := max(offset, b.Offset), min(offset+int64(len(data)), b.Offset+b.Length)
		if from >= to {
			continue
		}
		if len(orders[i]) == 0 {
			return errors.New("no DataNode holds it")
		}
		if err := c.ReadReplica(ctx, b, orders[i][attempt%len(orders[i])], data[from-offset:to-offset], from-b.Offset); err != nil {
			return err
		}
	}
	return nil
}
