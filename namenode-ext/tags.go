package extension

import (
	"context"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/journal"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/wire"
)

// readTags serves agents from the journal. They check what they get, so this needs no trust.
func (c Config) readTags(ctx context.Context, request *wire.TagsRequest) (*wire.TagsResponse, error) {
	reply := new(wire.TagsResponse)
	if request.Key > 0 {
		c.awaitKey(ctx, request.Key)
		reply.Key = wire.Item(c.Home.Keys.Successors(), int(request.Key)-1)
	}
	var wants []journal.Want
	for _, r := range request.Replicas {
		wants = append(wants, journal.Want{Record: indexhash.Digest(r.RecordDigest), Ref: r.Ref()})
	}
	for _, found := range c.Journal.Segments(ctx, wants) {
		if found.Err != nil {
			reply.Found = append(reply.Found, &wire.TagsResponse_Found{Problem: plain.Remote(found.Err.Error())})
		} else {
			reply.Found = append(reply.Found, &wire.TagsResponse_Found{Segment: found.Sealed})
		}
	}
	return reply, nil
}

// awaitKey looks for a key that is newer than the follower's last step.
func (c Config) awaitKey(ctx context.Context, n uint32) {
	if n >= c.Home.Keys.Count() {
		_ = c.Journal.LearnKeys(ctx) // the caller finds the key absent
	}
}
