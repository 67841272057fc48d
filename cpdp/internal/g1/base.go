package g1

import (
	"sync"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// digits cuts a scalar into signed digits of the given width, which divides 64, lowest first. Each
// lies within ±2^(width−1). The top bit of a scalar is clear, so the last carry is 0.
func digits(into []int32, e *fr.Element, width int) {
	words, carry := e.Bits(), int32(0)
	for i := range into {
		digit := carry + int32(words[i*width/64]>>(i*width%64)&(1<<width-1))
		if carry = 0; digit > 1<<(width-1) {
			carry, digit = 1, digit-1<<width
		}
		into[i] = digit
	}
}

const (
	baseWidth   = 8
	baseWindows = 256 / baseWidth
	baseDigits  = 1 << (baseWidth - 1)
)

// baseTable holds g^(d·256^w) at w·baseDigits + d − 1.
var baseTable = sync.OnceValue(func() []Point {
	multiples := make([]curve.G1Jac, 0, baseWindows*baseDigits)
	unit, _, _, _ := curve.Generators()
	for range baseWindows {
		var multiple curve.G1Jac
		for range baseDigits {
			multiples = append(multiples, *multiple.AddAssign(&unit))
		}
		unit.Double(&multiple)
	}
	return curve.BatchJacobianToAffineG1(multiples)
})

// AddBase multiplies p by g^e, with no doubling.
func AddBase(p *curve.G1Jac, e *fr.Element) *curve.G1Jac {
	var cut [baseWindows]int32
	digits(cut[:], e, baseWidth)
	table := baseTable()
	for w, digit := range cut {
		if digit > 0 {
			p.AddMixed(&table[w*baseDigits+int(digit)-1])
		} else if digit < 0 {
			p.AddMixed(new(Point).Neg(&table[w*baseDigits-int(digit)-1]))
		}
	}
	return p
}
