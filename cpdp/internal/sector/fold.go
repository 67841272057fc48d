package sector

import (
	"math/bits"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// Coefficient is a 128-bit integer, low word first.
type Coefficient [2]uint64

// Element returns the coefficient as a field element.
func (c Coefficient) Element() fr.Element { return reduce(c[:]) }

// maxPending is how many fragments the columns take before they are carried. Each puts at most six
// terms of 52 bits in a lane of 64.
const maxPending = 1 << 12 / 6

// Folder accumulates Σ v·f. It is not safe for concurrent use.
type Folder struct {
	kernel kernel
	// A product has 376 bits, so seven words hold 2^72 of them.
	sums [][7]uint64
	// columns holds what the ifma kernel has added for the pending fragments, a group at a time.
	columns [][8][lanes]uint64
	pending int
}

// NewFolder returns an empty sum.
func NewFolder() *Folder { return &Folder{kernel: best} }

func grow[T any](list []T, n int) []T { return append(list, make([]T, max(n-len(list), 0))...) }

// Add adds v times the polynomial of data.
func (f *Folder) Add(v Coefficient, data []byte) {
	whole, done := len(data)/Size, 0
	f.sums = grow(f.sums, whole+1)
	if groups := whole / lanes; f.kernel == ifma && groups > 0 {
		if f.pending == maxPending {
			f.carry()
		}
		f.columns, f.pending, done = grow(f.columns, groups), f.pending+1, groups*lanes
		scaleAddIFMA(&f.columns[0], &[3]uint64{limb(v[:], 0), limb(v[:], 1), limb(v[:], 2)}, &data[0], groups)
	}
	if f.kernel != portable && done < whole {
		scaleAddMULX(&f.sums[done], v[0], v[1], &data[done*Size], whole-done)
	} else {
		scaleAdd(f.sums[done:whole], v, data[done*Size:])
	}
	scaleAdd(f.sums[whole:whole+1], v, last(data))
}

// carry moves the columns into the sums.
func (f *Folder) carry() {
	for group := range f.columns {
		for k := range f.columns[group] {
			for lane, value := range f.columns[group][k] {
				addAt(f.sums[group*lanes+lane][:], value, k*limbBits)
			}
		}
	}
	f.columns, f.pending = f.columns[:0], 0
}

// Sum returns the coefficients of the sum so far.
func (f *Folder) Sum() fr.Vector {
	f.carry()
	sum := make(fr.Vector, len(f.sums))
	for j := range sum {
		sum[j] = reduce(f.sums[j][:])
	}
	return sum
}

// scaleAdd adds v times each of the first len(sums) sectors to its sum.
func scaleAdd(sums [][7]uint64, v Coefficient, data []byte) {
	for j := range sums {
		m0, m1, m2, m3 := limbs(data[j*Size:])
		a0, a1, a2, a3, a4 := scale(v[0], m0, m1, m2, m3)
		b1, b2, b3, b4, b5 := scale(v[1], m0, m1, m2, m3)
		var c uint64
		a1, c = bits.Add64(a1, b1, 0)
		a2, c = bits.Add64(a2, b2, c)
		a3, c = bits.Add64(a3, b3, c)
		a4, c = bits.Add64(a4, b4, c)
		b5, _ = bits.Add64(b5, 0, c)
		s := &sums[j]
		s[0], c = bits.Add64(s[0], a0, 0)
		s[1], c = bits.Add64(s[1], a1, c)
		s[2], c = bits.Add64(s[2], a2, c)
		s[3], c = bits.Add64(s[3], a3, c)
		s[4], c = bits.Add64(s[4], a4, c)
		s[5], c = bits.Add64(s[5], b5, c)
		s[6], _ = bits.Add64(s[6], 0, c)
	}
}

func scale(v, m0, m1, m2, m3 uint64) (p0, p1, p2, p3, p4 uint64) {
	h0, p0 := bits.Mul64(v, m0)
	h1, p1 := bits.Mul64(v, m1)
	h2, p2 := bits.Mul64(v, m2)
	p4, p3 = bits.Mul64(v, m3)
	var c uint64
	p1, c = bits.Add64(p1, h0, 0)
	p2, c = bits.Add64(p2, h1, c)
	p3, c = bits.Add64(p3, h2, c)
	p4, _ = bits.Add64(p4, 0, c)
	return
}
