package cpdp

import (
	"encoding/binary"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/holdfast/holdfast/cpdp/internal/sector"
	"github.com/holdfast/holdfast/indexhash"
)

// Slot is one fragment of one block. Together with a prover's name it is one replica of it.
type Slot struct {
	// Block is the digest of the block's record. Two blocks can share a fragment's index, as a
	// snapshot's and the live file's do, and must still get independent coefficients.
	Block indexhash.Digest
	Index indexhash.Index
}

// Share is the slots that one prover answers for.
type Share struct {
	Prover string
	Slots  []Slot
}

// Digest names the share in the seed.
func (s Share) Digest() indexhash.Digest {
	var slots []byte
	for _, slot := range s.Slots {
		slots = append(append(slots, slot.Block[:]...), slot.Index.Bytes()...)
	}
	return indexhash.Hash("share", []byte(s.Prover), slots)
}

// Challenge is the seed from which the point z and every coefficient v follow.
type Challenge [32]byte

func (c Challenge) point() fr.Element { return hashToScalar("point", c[:]) }

// coefficient returns the slot's v: 128 hashed bits, or 1 in place of 0.
func (c Challenge) coefficient(prover string, slot Slot) sector.Coefficient {
	d := indexhash.Hash("coefficient", c[:], []byte(prover), slot.Block[:], slot.Index.Bytes())
	v := sector.Coefficient{binary.BigEndian.Uint64(d[8:]), binary.BigEndian.Uint64(d[:])}
	if v == (sector.Coefficient{}) {
		v[0] = 1
	}
	return v
}
