package schnorr

import (
	"slices"
	"sync"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/cpdp/internal/g1"
	"github.com/holdfast/holdfast/cpdp/internal/linear"
	"github.com/holdfast/holdfast/indexhash"
)

// EIVSTag is u_i, and s_i under a one-time pad that only the verifier can take off.
type EIVSTag = [indexhash.EIVSTagSize]byte

const eivsResponseSize = g1.Size + 2*fr.Bytes

// hash computes e_i = H(m_i, u_i).
func hash(data, u []byte) fr.Element {
	digest := indexhash.Hash("eivs/e", data, u)
	return *new(fr.Element).SetBytes(digest[1:])
}

// TagEIVS computes u_i = g^r_i and s_i = r_i + x·e_i. Two contents must never be published under one index.
func (k *Key) TagEIVS(index indexhash.Index, data []byte) (EIVSTag, error) {
	r, pad := k.secret("eivs/r", index), k.secret("eivs/pad", index)
	u := power(&r).Bytes()
	s := hash(data, u[:])
	s.Mul(&s, &k.x).Add(&s, &r).Add(&s, &pad)
	return EIVSTag(slices.Concat(u[:], s.Marshal())), checkLength(index, data)
}

// EIVSFold builds a response: Π u_i, Σ e_i and the sum of the padded s_i. The zero value is empty, and
// safe for concurrent use.
type EIVSFold struct {
	mu        sync.Mutex
	product   curve.G1Jac
	e, padded fr.Element
}

// Add folds in the bytes that were really read for a slot, and its tag.
func (f *EIVSFold) Add(data []byte, tag EIVSTag) error {
	e := hash(data, tag[:g1.Size])
	return f.Merge(slices.Concat(tag[:g1.Size], e.Marshal(), tag[g1.Size:]))
}

// Merge folds in another response.
func (f *EIVSFold) Merge(response []byte) error {
	u, e, padded, err := parseEIVS(response)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.product.AddMixed(&u)
	f.e.Add(&f.e, &e)
	f.padded.Add(&f.padded, &padded)
	return nil
}

// Response returns the wire form.
func (f *EIVSFold) Response() []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	product := new(g1.Point).FromJacobian(&f.product).Bytes()
	return slices.Concat(product[:], f.e.Marshal(), f.padded.Marshal())
}

// parseEIVS need not check the subgroup: the point is only ever compared with a power of g.
func parseEIVS(data []byte) (u g1.Point, e, padded fr.Element, err error) {
	if len(data) == eivsResponseSize && e.SetBytesCanonical(data[g1.Size:][:fr.Bytes]) == nil && padded.SetBytesCanonical(data[g1.Size+fr.Bytes:]) == nil {
		if u, err = g1.ParseOnCurve(data[:g1.Size]); err == nil {
			return u, e, padded, nil
		}
	}
	return u, e, padded, linear.ErrMalformed
}

// VerifyEIVS checks Π u_i = g^(Σ s_i − x·Σ e_i).
//
// A prover that has kept only the e_i passes too. So a pass rules out rot on an honest node, and shows
// nothing about a dishonest one.
func (k *Key) VerifyEIVS(shares []cpdp.Share, response []byte) error {
	product, e, exponent, err := parseEIVS(response)
	if err != nil {
		return err
	}
	return conclude(shares, &product, exponent.Sub(&exponent, e.Mul(&e, &k.x)), func(_ string, slot cpdp.Slot) fr.Element {
		pad := k.secret("eivs/pad", slot.Index)
		return *pad.Neg(&pad)
	})
}
