package extension

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/holdfast/holdfast/internal/enquiry"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/usage"
	"github.com/holdfast/holdfast/internal/wire"
)

const maxDriftPaths = 4096

// index answers questions about the table.
type index struct {
	agents   *registry
	follower *follower
}

func (x *index) Status(context.Context, *wire.StatusRequest) (*wire.StatusResponse, error) {
	reply := &wire.StatusResponse{Agents: x.agents.list()}
	reply.Following, _ = x.follower.state()
	if cause := x.follower.Daemon.Unready(); cause != nil {
		reply.Problem = plain.Remote(cause.Error())
	}
	return reply, nil
}

func (x *index) Drift(ctx context.Context, request *wire.DriftRequest) (*wire.DriftResponse, error) {
	if len(request.Paths) > maxDriftPaths {
		return nil, wire.Invalid(fmt.Errorf("%d paths are over the limit of %d", len(request.Paths), maxDriftPaths))
	}
	if request.Fresh {
		x.follower.catchUp(ctx)
	}
	reply, err := x.follower.table.list(request)
	if cause := x.follower.Daemon.Unready(); cause != nil {
		reply.Stale = plain.Remote(cause.Error())
	}
	return reply, err
}

func (x *index) Enquire(ctx context.Context, request *wire.EnquireRequest) (*wire.EnquireResponse, error) {
	x.follower.catchUp(ctx)
	reply, err := enquiry.Answer(ctx, x.follower.FS, x.follower.Journal.Catalog, request)
	switch {
	case err == nil:
		return reply, nil
	case errors.Is(err, enquiry.ErrNotProtected):
		return nil, connect.NewError(connect.CodeNotFound, err)
	case usage.Is(err):
		return nil, wire.Invalid(err)
	}
	return nil, connect.NewError(connect.CodeUnavailable, err)
}
