package cpdp

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
)

// MaxSampleSize bounds a sample. Beyond it, challenge everything.
const MaxSampleSize = 1 << 20

// SampleSize returns t = ⌈ln(1−P) / ln(1−ρ)⌉, the number of fragments that catches a damaged share
// ρ of the data with probability P.
func SampleSize(confidence, damage float64) (int, error) {
	if !(confidence > 0 && confidence < 1 && damage > 0 && damage < 1) {
		return 0, fmt.Errorf("confidence %g and damage %g must both lie above 0 and below 1", confidence, damage)
	}
	t := math.Ceil(math.Log1p(-confidence) / math.Log1p(-damage))
	if t > MaxSampleSize {
		return 0, fmt.Errorf("catching damage %g with confidence %g takes %.0f fragments, over the limit of %d",
			damage, confidence, t, MaxSampleSize)
	}
	return int(t), nil
}

// Sample draws size distinct ranks below total, in order, or all of them if there are no more.
// An audit must pass a source that provers cannot predict.
func Sample(source rand.Source, total int64, size int) []int64 {
	random := rand.New(source)
	picked := map[int64]bool{}
	// Floyd's algorithm: every subset is equally likely, in as many steps as it has members.
	for top := max(total-int64(size), 0); top < total; top++ {
		rank := random.Int64N(top + 1)
		if picked[rank] {
			rank = top
		}
		picked[rank] = true
	}
	return slices.Sorted(maps.Keys(picked))
}
