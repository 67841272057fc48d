package hdfs

import (
	"context"
	"fmt"

	pb "github.com/holdfast/holdfast/internal/hadooppb"
)

// Replica is one copy of one block.
type Replica struct {
	Block *Block
	At    Location
}

// ReportBad marks replicas as corrupt, in one call, so that none is chosen as a source for another.
// The NameNode checks nothing and no call withdraws a mark: the blocks must have been looked up just now.
func (c *Client) ReportBad(ctx context.Context, replicas []Replica) error {
	request := new(pb.BadBlocksRequest)
	for _, r := range replicas {
		b, at := r.Block, r.At
		// Every node in a message is marked, and a stale storage id would add the replica back.
		request.Blocks = append(request.Blocks, &pb.LocatedBlock{
			Block:  &pb.ExtendedBlock{Pool: &b.Pool, Id: new(uint64(b.ID)), GenStamp: &b.GenStamp, Length: new(uint64(b.Stored))},
			Offset: new(uint64), Corrupt: new(true),
			Token: &pb.Token{Identifier: []byte{}, Password: []byte{}, Kind: new(""), Service: new("")},
			Nodes: []*pb.DatanodeInfo{at.info()},
		})
	}
	if err := c.call(ctx, "reportBadBlocks", request, new(pb.Empty)); err != nil {
		return fmt.Errorf("report bad replicas: %w", err)
	}
	return nil
}

// LiveNodes lists the DataNodes that are up. Without superuser rights the error matches fs.ErrPermission.
func (c *Client) LiveNodes(ctx context.Context) (nodes []Location, err error) {
	const live uint32 = 2
	var reply pb.DatanodeReportResponse
	if err := c.call(ctx, "getDatanodeReport", &pb.DatanodeReportRequest{Type: new(live)}, &reply); err != nil {
		return nil, fmt.Errorf("list DataNodes: %w", err)
	}
	for _, node := range reply.Nodes {
		nodes = append(nodes, newLocation(node))
	}
	return nodes, nil
}
