package indexhash

import "fmt"

// maxParts is the number of block ids that HDFS sets aside for one group.
const maxParts = 16

// Striping is an erasure-coded file's layout. The zero value stands for a replicated file.
//
// A striped file's blocks are the parts of its groups, data and parity alike, each with its own tags.
// A part's id is its group's plus its index. Parts that would be empty do not exist.
type Striping struct {
	Codec        string
	Data, Parity uint8
	CellSize     uint32
}

// Striped reports whether the file is erasure-coded.
func (s Striping) Striped() bool { return s != Striping{} }

// Parts returns the number of parts in a full group.
func (s Striping) Parts() int { return int(s.Data) + int(s.Parity) }

// Group returns the id of a block's group. A replicated block is a group of its own.
func (s Striping) Group(block int64) int64 {
	if !s.Striped() {
		return block
	}
	return block &^ (maxParts - 1)
}

// Index returns a block's index in its group.
func (s Striping) Index(block int64) int { return int(block - s.Group(block)) }

// IsParity reports whether a block holds parity.
func (s Striping) IsParity(block int64) bool { return s.Striped() && s.Index(block) >= int(s.Data) }

// PartLength returns the length of one part of a group that holds so many bytes of the file.
func (s Striping) PartLength(group int64, index int) int64 {
	if index >= int(s.Data) {
		index = 0
	}
	cell := int64(s.CellSize)
	stripe := cell * int64(s.Data)
	return group/stripe*cell + min(max(group%stripe-int64(index)*cell, 0), cell)
}

// Validate refuses a layout that HDFS cannot have.
func (s Striping) Validate() error {
	if s.Striped() && (s.Data == 0 || s.Parity == 0 || s.Parts() > maxParts || s.CellSize == 0) {
		return fmt.Errorf("no erasure code has %d data parts, %d parity parts and cells of %d bytes", s.Data, s.Parity, s.CellSize)
	}
	return checkTexts(s.Codec)
}
