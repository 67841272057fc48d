// Package sector holds the two loops that touch every byte: evaluating a fragment's polynomial for
// a tag, and folding fragments for a proof.
//
// A fragment with 0x01 appended is cut into sectors of 31 bytes, the last padded with zeros. Each
// is a little-endian integer, and sector j is the coefficient of X^j.
//
// Both loops add up plain integer products and reduce once per batch, which is several times faster
// than a field multiplication for each sector.
package sector

import (
	"encoding/binary"
	"math/big"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// Size is the number of bytes in a sector.
const Size = 31

// Count returns the number of sectors in a fragment of the given length.
func Count(length int) int { return length/Size + 1 }

// last returns the sector that holds the 0x01.
func last(data []byte) []byte {
	padded := make([]byte, Size)
	padded[copy(padded, data[len(data)/Size*Size:])] = 1
	return padded
}

// limbs reads the sector at the start of b, which must hold Size bytes.
func limbs(b []byte) (m0, m1, m2, m3 uint64) {
	le := binary.LittleEndian
	_ = b[Size-1]
	return le.Uint64(b), le.Uint64(b[8:]), le.Uint64(b[16:]), le.Uint64(b[23:]) >> 8
}

// shifts[i] is 2^(192i) · 2^256. The last factor is there because raw limbs, read as an element in
// Montgomery form, stand for their value over 2^256.
var shifts = func() (s [3]fr.Element) {
	for i := range s {
		s[i].SetBigInt(new(big.Int).Lsh(big.NewInt(1), uint(192*i+256)))
	}
	return s
}()

// reduce returns a little-endian integer of up to nine words as a field element.
func reduce(words []uint64) (sum fr.Element) {
	for i := 0; 3*i < len(words); i++ {
		var part fr.Element
		copy(part[:3], words[3*i:])
		sum.Add(&sum, part.Mul(&part, &shifts[i]))
	}
	return sum
}
