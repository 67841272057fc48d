package sector

import (
	"math/bits"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// Evaluator computes Σ m_j·w_j for fixed weights w. It is safe for concurrent use.
type Evaluator struct{ weights [][4]uint64 }

// NewEvaluator takes one weight for each sector of the longest fragment.
func NewEvaluator(weights fr.Vector) *Evaluator {
	e := &Evaluator{make([][4]uint64, len(weights))}
	for j := range weights {
		e.weights[j] = weights[j].Bits()
	}
	return e
}

// Evaluate returns the weighted sum of the sectors of data.
func (e *Evaluator) Evaluate(data []byte) fr.Element {
	whole := len(data) / Size
	sum, tail := dot(data, e.weights[:whole]), dot(last(data), e.weights[whole:whole+1])
	return *sum.Add(&sum, &tail)
}

// column adds up 128-bit products.
type column struct{ low, middle, high uint64 }

func (c column) add(a, b uint64) column {
	high, low := bits.Mul64(a, b)
	var carry uint64
	c.low, carry = bits.Add64(c.low, low, 0)
	c.middle, carry = bits.Add64(c.middle, high, carry)
	c.high, _ = bits.Add64(c.high, 0, carry)
	return c
}

// dot multiplies the first len(weights) sectors by their weights. Column k collects the word
// products that belong at 2^(64k), so no carry crosses columns until the end.
func dot(data []byte, weights [][4]uint64) fr.Element {
	var c [7]column
	for j := range weights {
		m0, m1, m2, m3 := limbs(data[j*Size:])
		w := &weights[j]
		c[0] = c[0].add(m0, w[0])
		c[1] = c[1].add(m0, w[1]).add(m1, w[0])
		c[2] = c[2].add(m0, w[2]).add(m1, w[1]).add(m2, w[0])
		c[3] = c[3].add(m0, w[3]).add(m1, w[2]).add(m2, w[1]).add(m3, w[0])
		c[4] = c[4].add(m1, w[3]).add(m2, w[2]).add(m3, w[1])
		c[5] = c[5].add(m2, w[3]).add(m3, w[2])
		c[6] = c[6].add(m3, w[3])
	}
	var total [9]uint64
	for k, col := range c {
		var carry uint64
		total[k], carry = bits.Add64(total[k], col.low, 0)
		total[k+1], carry = bits.Add64(total[k+1], col.middle, carry)
		total[k+2] = col.high + carry
	}
	return reduce(total[:])
}
