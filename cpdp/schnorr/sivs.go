// Package schnorr implements SIVS and EIVS, the private audits of Deng et al. They compute no pairing,
// but whoever verifies holds a secret that also forges their tags. docs/schemes.md gives the equations.
//
// The paper's verifier stores a secret s_i for each fragment. Here it follows from the key and the
// fragment's index, so the key is all there is to keep. The package does no I/O and reads no clock.
package schnorr

import (
	"errors"
	"fmt"
	"slices"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/cpdp/internal/g1"
	"github.com/holdfast/holdfast/cpdp/internal/linear"
	"github.com/holdfast/holdfast/cpdp/internal/sector"
	"github.com/holdfast/holdfast/indexhash"
)

// Key holds the verifier's secrets of both schemes. It is safe for concurrent use.
type Key struct {
	seed []byte
	// SIVS has x_j = scale·point^j. Neither they nor the g^x_j are ever published.
	scale, point fr.Element
	evaluator    *sector.Evaluator
	// x is EIVS's.
	x fr.Element
}

// NewKey derives the keys from cpdp.SeedSize secret random bytes.
func NewKey(seed []byte) (*Key, error) {
	if len(seed) != cpdp.SeedSize {
		return nil, fmt.Errorf("a verifier's key has %d bytes, not %d", cpdp.SeedSize, len(seed))
	}
	k := &Key{seed: slices.Clone(seed), scale: linear.Scalar("sivs/scale", seed), point: linear.Scalar("sivs/point", seed), x: linear.Scalar("eivs/x", seed)}
	k.evaluator = sector.NewEvaluator(k.scale, k.point)
	return k, nil
}

// secret returns one of a fragment's pseudorandom scalars.
func (k *Key) secret(label string, index indexhash.Index) fr.Element {
	return linear.Scalar(label, slices.Concat(k.seed, index.Bytes()))
}

func power(e *fr.Element) *g1.Point {
	return new(g1.Point).FromJacobian(g1.AddBase(new(curve.G1Jac), e))
}

func checkLength(index indexhash.Index, data []byte) error {
	if len(data) != int(index.Length) || len(data) > indexhash.MaxFragmentSize {
		return fmt.Errorf("%d bytes given for a fragment of %d; the limit is %d", len(data), index.Length, indexhash.MaxFragmentSize)
	}
	return nil
}

// TagSIVS computes u_i = g^r_i, where s_i = r_i + Σ x_j·m_ij. A prover answers with cpdp.NewPlainFold.
// Two contents must never be published under one index.
func (k *Key) TagSIVS(index indexhash.Index, data []byte) (cpdp.Tag, error) {
	if err := checkLength(index, data); err != nil {
		return cpdp.Tag{}, err
	}
	r, value := k.secret("sivs/s", index), k.evaluator.Evaluate(data)
	return power(r.Sub(&r, &value)).Bytes(), nil
}

// RebindSIVS moves a tag to a fresh index of the same length without the data: u · g^(s′ − s).
func (k *Key) RebindSIVS(tag cpdp.Tag, from, to indexhash.Index) (cpdp.Tag, error) {
	u, err := g1.Parse(tag[:])
	if err != nil || from.Length != to.Length {
		return cpdp.Tag{}, errors.New("the tag is outside G1, or the fragments differ in length")
	}
	before, after := k.secret("sivs/s", from), k.secret("sivs/s", to)
	return u.Add(&u, power(after.Sub(&after, &before))).Bytes(), nil
}

// VerifySIVS checks Π u_i^a_i = g^(Σ a_i·s_i − Σ x_j·μ_j).
func (k *Key) VerifySIVS(shares []cpdp.Share, challenge cpdp.Challenge, response []byte) error {
	product, mu, err := linear.ParseVector(response)
	if err != nil {
		return err
	}
	var exponent fr.Element
	for j := len(mu) - 1; j >= 0; j-- {
		exponent.Mul(&exponent, &k.point).Sub(&exponent, &mu[j])
	}
	exponent.Mul(&exponent, &k.scale)
	return conclude(shares, &product, &exponent, func(prover string, slot cpdp.Slot) fr.Element {
		a, s := linear.Coefficient(challenge, prover, slot.Block, slot.Index).Element(), k.secret("sivs/s", slot.Index)
		return *s.Mul(&s, &a)
	})
}

// conclude adds each slot's term to the exponent, and compares. No slots is never a pass.
func conclude(shares []cpdp.Share, product *g1.Point, exponent *fr.Element, term func(string, cpdp.Slot) fr.Element) error {
	slots := 0
	for _, share := range shares {
		for _, slot := range share.Slots {
			exponent.Add(exponent, new(term(share.Prover, slot)))
			slots++
		}
	}
	if slots == 0 || !power(exponent).Equal(product) {
		return cpdp.ErrProof
	}
	return nil
}
