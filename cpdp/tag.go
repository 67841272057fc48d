package cpdp

import (
	"errors"
	"fmt"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"

	"github.com/holdfast/holdfast/cpdp/internal/g1"
	"github.com/holdfast/holdfast/indexhash"
)

// Tag is a compressed point of G1.
type Tag = [indexhash.TagSize]byte

const storageSuite = "HOLDFAST-V1-STORAGE-with-BLS12381G1_XMD:SHA-256_SSWU_RO_"

// storage computes ξ, the lowest layer of the hierarchy.
func storage(index indexhash.Index) *curve.G1Jac { return g1.Hash(index.Bytes(), storageSuite) }

// StorageHash returns ξ for an index, compressed.
func StorageHash(index indexhash.Index) [indexhash.TagSize]byte {
	return new(curve.G1Affine).FromJacobian(storage(index)).Bytes()
}

// Tag computes σ = ξ^α · g^(β·f(τ)).
//
// Tags are deterministic, so the owner checks bytes against an old tag by computing it again. Two
// contents must never be published under one index: their tags together forge others.
func (sk *SecretKey) Tag(index indexhash.Index, data []byte) (Tag, error) {
	if len(data) != int(index.Length) || len(data) > indexhash.MaxFragmentSize {
		return Tag{}, fmt.Errorf("%d bytes given for a fragment of %d; the limit is %d",
			len(data), index.Length, indexhash.MaxFragmentSize)
	}
	sigma, value := storage(index), sk.evaluator.Evaluate(data)
	g1.AddBase(sigma.ScalarMultiplication(sigma, g1.Integer(&sk.alpha)), &value)
	return new(curve.G1Affine).FromJacobian(sigma).Bytes(), nil
}

// Rebind moves a tag to another index of the same length without the data: σ · (ξ′/ξ)^α. The tag and
// its index must come from a signed record, and the new index must be fresh at every attempt.
func (sk *SecretKey) Rebind(tag Tag, from, to indexhash.Index) (Tag, error) {
	sigma, err := g1.Parse(tag[:])
	if err != nil || from.Length != to.Length {
		return Tag{}, errors.New("the tag is outside G1, or the fragments differ in length")
	}
	before, after := g1.HashToCurve(from.Bytes(), storageSuite), g1.HashToCurve(to.Bytes(), storageSuite)
	shift := new(curve.G1Jac).FromAffine(&after).AddMixed(before.Neg(&before))
	shift.ClearCofactor(shift).ScalarMultiplication(shift, g1.Integer(&sk.alpha)).AddMixed(&sigma)
	return sigma.FromJacobian(shift).Bytes(), nil
}
