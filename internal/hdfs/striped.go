package hdfs

import (
	"strings"

	"github.com/holdfast/holdfast/indexhash"
	pb "github.com/holdfast/holdfast/internal/hadooppb"
)

// builtIn holds the policies for which the NameNode sends only an id.
var builtIn = map[uint32]indexhash.Striping{
	1: {Codec: "rs", Data: 6, Parity: 3, CellSize: 1 << 20},
	2: {Codec: "rs", Data: 3, Parity: 2, CellSize: 1 << 20},
	3: {Codec: "rs-legacy", Data: 6, Parity: 3, CellSize: 1 << 20},
	4: {Codec: "xor", Data: 2, Parity: 1, CellSize: 1 << 20},
	5: {Codec: "rs", Data: 10, Parity: 4, CellSize: 1 << 20},
}

// stripingOf returns a layout that does not validate for a policy that it cannot make out.
func stripingOf(policy *pb.ErasureCodingPolicy) indexhash.Striping {
	if policy == nil {
		return indexhash.Striping{}
	}
	schema := policy.GetSchema()
	if known, ok := builtIn[policy.GetId()]; ok {
		return known
	} else if schema.GetCodec() == "" || schema.GetData() > 255 || schema.GetParity() > 255 {
		return indexhash.Striping{Codec: "unknown"}
	}
	return indexhash.Striping{
		Codec: strings.ToLower(schema.GetCodec()), Data: uint8(schema.GetData()), Parity: uint8(schema.GetParity()), CellSize: policy.GetCellSize(),
	}
}

// parts turns a group into its internal blocks. The NameNode gives one index and one token for each
// location; indexes can be out of order, missing or repeated.
func parts(s indexhash.Striping, group Block, located *pb.LocatedBlock) (blocks []Block) {
	for index := range s.Parts() {
		part := group
		part.ID, part.Length, part.Locations = group.ID+int64(index), s.PartLength(group.Stored, index), nil
		for j, at := range group.Locations {
			if j < len(located.GetIndexes()) && int(located.GetIndexes()[j]) == index {
				if j < len(located.GetPartTokens()) {
					at.token = located.GetPartTokens()[j]
				}
				part.Locations = append(part.Locations, at)
			}
		}
		if part.Stored = part.Length; part.Length > 0 {
			blocks = append(blocks, part)
		}
	}
	return blocks
}

// Groups cuts a list with one item for each block of a file into its groups.
func Groups[T any](s indexhash.Striping, list []T, id func(T) int64) (groups [][]T) {
	for start, i := 0, 1; i <= len(list); i++ {
		if i == len(list) || s.Group(id(list[i])) != s.Group(id(list[start])) {
			groups, start = append(groups, list[start:i:i]), i
		}
	}
	return groups
}
