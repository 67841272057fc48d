// Package linear holds what CPDP shares with the other schemes whose responses are linear in the data.
package linear

import (
	"crypto/rand"
	"encoding/binary"
	"errors"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/holdfast/holdfast/cpdp/internal/g1"
	"github.com/holdfast/holdfast/cpdp/internal/sector"
	"github.com/holdfast/holdfast/indexhash"
)

// MaxSectors is the number of sectors in the longest fragment.
const MaxSectors = indexhash.MaxFragmentSize/sector.Size + 1

// Scalar reduces 512 hashed bits, so the bias is negligible.
func Scalar(label string, input []byte) fr.Element {
	high, low := indexhash.Hash(label, input, []byte{0}), indexhash.Hash(label, input, []byte{1})
	return *new(fr.Element).SetBytes(append(high[:], low[:]...))
}

// Tau derives the logarithm of an owner's bases from its seed.
func Tau(seed []byte) fr.Element { return Scalar("key/tau", seed) }

// RandomScalar draws from crypto/rand.
func RandomScalar() fr.Element {
	var b [64]byte
	_, _ = rand.Read(b[:]) // never fails: it ends the program first
	return *new(fr.Element).SetBytes(b[:])
}

// Coefficient returns a slot's v: 128 hashed bits, or 1 in place of 0.
func Coefficient(seed [32]byte, prover string, block indexhash.Digest, index indexhash.Index) sector.Coefficient {
	d := indexhash.Hash("coefficient", seed[:], []byte(prover), block[:], index.Bytes())
	v := sector.Coefficient{binary.BigEndian.Uint64(d[8:]), binary.BigEndian.Uint64(d[:])}
	if v == (sector.Coefficient{}) {
		v[0] = 1
	}
	return v
}

// ErrMalformed is returned for a response that is not in its one valid form.
var ErrMalformed = errors.New("the response has a wrong length, a point outside G1 or a value that is not canonical")

// ParseVector reads σ ‖ μ_0 ‖ μ_1 ‖ ….
func ParseVector(data []byte) (sigma g1.Point, mu fr.Vector, err error) {
	scalars := len(data) - g1.Size
	if scalars <= 0 || scalars%fr.Bytes != 0 || scalars/fr.Bytes > MaxSectors {
		return sigma, nil, ErrMalformed
	}
	mu = make(fr.Vector, scalars/fr.Bytes)
	sigma, err = g1.Parse(data[:g1.Size])
	for j := 0; j < len(mu) && err == nil; j++ {
		err = mu[j].SetBytesCanonical(data[g1.Size+j*fr.Bytes:][:fr.Bytes])
	}
	if err != nil {
		return sigma, nil, ErrMalformed
	}
	return sigma, mu, nil
}
