package cpdp

import (
	"errors"
	"fmt"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/holdfast/holdfast/cpdp/internal/g1"
)

// Sizes on the wire. A compact proof is one commitment and one response.
const (
	CommitmentSize      = curve.SizeOfGT
	CompactResponseSize = 2*pointSize + fr.Bytes

	pointSize = curve.SizeOfG1AffineCompressed
)

// Commitment is π, which binds a prover to its mask before it sees the challenge.
type Commitment struct{ pi curve.GT }

// Bytes returns the wire form.
func (c Commitment) Bytes() []byte {
	b := c.pi.Bytes()
	return b[:]
}

// ParseCommitment accepts only the canonical encoding of an element of GT.
func ParseCommitment(data []byte) (Commitment, error) {
	var c Commitment
	if c.pi.SetBytes(data) != nil || c.pi.IsZero() || !c.pi.IsInSubGroup() {
		return Commitment{}, errors.New("the commitment is not an element of GT")
	}
	return c, nil
}

// MergeCommitments computes π = Π π_k.
func MergeCommitments(parts ...Commitment) Commitment {
	var merged Commitment
	merged.pi.SetOne()
	for i := range parts {
		merged.pi.Mul(&merged.pi, &parts[i].pi)
	}
	return merged
}

// Response is (σ, y, ψ) in the compact form, or (σ, μ) in the vector form.
type Response struct {
	sigma, psi curve.G1Affine
	y          fr.Element
	mu         fr.Vector // nil in the compact form
}

// Bytes returns the wire form.
func (r Response) Bytes() []byte {
	sigma := r.sigma.Bytes()
	if r.mu == nil {
		psi := r.psi.Bytes()
		return append(append(sigma[:], r.y.Marshal()...), psi[:]...)
	}
	out := sigma[:]
	for j := range r.mu {
		out = append(out, r.mu[j].Marshal()...)
	}
	return out
}

// ParseResponse accepts only canonical scalars, and points of G1. The length tells the form: no
// vector response has CompactResponseSize bytes.
func ParseResponse(data []byte) (Response, error) {
	var r Response
	var errs []error
	switch scalars := len(data) - pointSize; {
	case len(data) == CompactResponseSize:
		errs = append(errs, r.y.SetBytesCanonical(data[pointSize:][:fr.Bytes]), parsePoint(&r.psi, data[pointSize+fr.Bytes:]))
	case scalars > 0 && scalars%fr.Bytes == 0 && scalars/fr.Bytes <= maxSectors:
		r.mu = make(fr.Vector, scalars/fr.Bytes)
		for j := range r.mu {
			errs = append(errs, r.mu[j].SetBytesCanonical(data[pointSize+j*fr.Bytes:][:fr.Bytes]))
		}
	default:
		return Response{}, fmt.Errorf("a response cannot have %d bytes", len(data))
	}
	if errors.Join(append(errs, parsePoint(&r.sigma, data[:pointSize]))...) != nil {
		return Response{}, errors.New("the response holds a point outside G1 or a value that is not canonical")
	}
	return r, nil
}

func parsePoint(p *curve.G1Affine, data []byte) (err error) {
	*p, err = g1.Parse(data)
	return err
}

// MergeResponses multiplies the σ_k and ψ_k, and adds the y_k or the μ_k.
func MergeResponses(parts ...Response) (Response, error) {
	var merged Response
	for _, part := range parts {
		if (part.mu == nil) != (parts[0].mu == nil) {
			return Response{}, errors.New("compact and vector responses do not merge")
		}
		merged.sigma.Add(&merged.sigma, &part.sigma)
		merged.psi.Add(&merged.psi, &part.psi)
		merged.y.Add(&merged.y, &part.y)
		merged.mu = addPolynomial(merged.mu, part.mu)
	}
	return merged, nil
}

// addPolynomial adds term to sum, which it grows as needed.
func addPolynomial(sum, term fr.Vector) fr.Vector {
	if len(term) > len(sum) {
		sum = append(sum, make(fr.Vector, len(term)-len(sum))...)
	}
	if low := sum[:len(term)]; len(low) > 0 {
		low.Add(low, term)
	}
	return sum
}
