package hdfs

import (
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
