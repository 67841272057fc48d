package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func loadWords(from reg.Register, n int) []reg.Register {
	words := make([]reg.Register, n)
	for k := range words {
		words[k] = build.GP64()
		build.MOVQ(at(from, 8*k), words[k])
	}
	return words
}

func storeWords(words []reg.Register, to reg.Register) {
	for k, word := range words {
		build.MOVQ(word, at(to, 8*k))
	}
}

// multiplyAdd adds RDX times the factor's words to sum. The low halves ride the overflow flag and the
// high halves the carry flag, so the two chains run side by side.
func multiplyAdd(sum []reg.Register, factor ...operand.Op) {
	low, high := build.GP64(), build.GP64()
	build.XORQ(low, low)
	for k, word := range factor {
		build.MULXQ(word, low, high)
		build.ADOXQ(low, sum[k])
		build.ADCXQ(high, sum[k+1])
	}
	build.MOVQ(operand.U32(0), low) // leaves the flags alone
	for k := len(factor); k < len(sum); k++ {
		if build.ADOXQ(low, sum[k]); k > len(factor) {
			build.ADCXQ(low, sum[k])
		}
	}
}

func scaleAddMULX() {
	function("scaleAddMULX", "func(sums *[7]uint64, v0, v1 uint64, data *byte, n int)", "adds v times each of n sectors to its sum.")
	sums, data, n := argument("sums"), argument("data"), argument("n")
	repeat(n, func() {
		sum, top := loadWords(sums, 7), build.GP64()
		build.MOVQ(at(data, sectorSize-8), top)
		build.SHRQ(operand.U8(8), top)
		for i, word := range []string{"v0", "v1"} {
			build.Load(build.Param(word), reg.RDX)
			multiplyAdd(sum[i:], at(data, 0), at(data, 8), at(data, 16), top)
		}
		storeWords(sum, sums)
		advance(data, sectorSize)
		advance(sums, 7*8)
	})
	build.RET()
}
