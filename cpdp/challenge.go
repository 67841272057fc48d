package cpdp

import (
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/holdfast/holdfast/cpdp/internal/linear"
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

func (c Challenge) point() fr.Element { return linear.Scalar("point", c[:]) }

func (c Challenge) coefficient(prover string, slot Slot) sector.Coefficient {
	return linear.Coefficient(c, prover, slot.Block, slot.Index)
}

// PlainChallenge derives the seed for a round of a scheme that has no commitments. The nonce must be
// fresh randomness.
func PlainChallenge(shares []Share, nonce [32]byte) (Challenge, error) {
	return Challenge(indexhash.Hash("plain-seed", digestShares(shares), nonce[:])), checkShares(shares)
}

func digestShares(shares []Share) (digests []byte) {
	for _, share := range shares {
		d := share.Digest()
		digests = append(digests, d[:]...)
	}
	return digests
}
