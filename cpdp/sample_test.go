package cpdp

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSampleSize(t *testing.T) {
	for _, c := range []struct {
		confidence, damage float64
		want               int
	}{{0.99, 0.01, 459}, {0.95, 0.01, 299}, {0.999, 0.001, 6905}, {0.01, 0.99, 1}} {
		if got := must(SampleSize(c.confidence, c.damage)); got != c.want {
			t.Errorf("SampleSize(%g, %g) = %d, want %d", c.confidence, c.damage, got, c.want)
		}
	}
	for _, bad := range [][2]float64{{0, 0.1}, {1, 0.1}, {0.9, 0}, {0.9, 1}, {math.NaN(), 0.1}, {0.99, 1e-9}} {
		_, err := SampleSize(bad[0], bad[1])
		wantError(t, "out of range", err)
	}
}

func TestSampleIsDistinctAndInRange(t *testing.T) {
	source := rand.NewPCG(1, 1)
	for _, total := range []int64{0, 1, 9, 10, 11, 1 << 40} {
		got := Sample(source, total, 10)
		if len(slices.Compact(got)) != int(min(total, 10)) || total > 0 && (got[0] < 0 || got[len(got)-1] >= total) {
			t.Errorf("Sample of %d = %v", total, got)
		}
	}
}

// wantRate allows four standard deviations around 1 − (1 − ρ)^t.
func wantRate(t *testing.T, caught, rounds, size int, damage float64) {
	t.Helper()
	want := 1 - math.Pow(1-damage, float64(size))
	if got := float64(caught) / float64(rounds); math.Abs(got-want) > 4*math.Sqrt(want*(1-want)/float64(rounds)) {
		t.Errorf("t = %d, ρ = %g: caught %.4f of rounds, want %.4f", size, damage, got, want)
	}
}

func TestDetectionRateOfSamples(t *testing.T) {
	const total, rounds = 1_000_000, 4000
	source := rand.NewPCG(3, 3)
	for _, damaged := range []func(int64) bool{
		func(rank int64) bool { return rank < total/100 },
		func(rank int64) bool { return rank >= total-total/100 },
		func(rank int64) bool { return rank%100 == 7 },
	} {
		for _, size := range []int{10, 70, 459} {
			caught := 0
			for range rounds {
				if slices.ContainsFunc(Sample(source, total, size), damaged) {
					caught++
				}
			}
			wantRate(t, caught, rounds, size, 0.01)
		}
	}
}

func TestDetectionRateOfRealRounds(t *testing.T) {
	const total, rounds, size = 1000, 400, 10
	fragments := make([]held, total)
	for i := range fragments {
		fragments[i] = store(randomBytes(uint64(i), 40))
		if i%20 == 0 {
			fragments[i].data[i%40] ^= 1
		}
	}
	source, caught := rand.NewPCG(4, 4), 0
	for range rounds {
		var picked []held
		damaged := false
		for _, rank := range Sample(source, total, size) {
			picked, damaged = append(picked, fragments[rank]), damaged || rank%20 == 0
		}
		if passes(picked...) == damaged {
			t.Fatalf("a round with damage %v gave the wrong result", damaged)
		}
		if damaged {
			caught++
		}
	}
	wantRate(t, caught, rounds, size, 0.05)
}

func TestPlanForThreeClouds(t *testing.T) {
	clouds := []Cloud{{0.5, 0.01}, {0.3, 0.02}, {0.2, 0.001}}
	for _, c := range []struct {
		confidence, sectors float64
		width               int
	}{{0.8, 142.60, 7}, {0.85, 168.09, 8}, {0.9, 204.02, 8}, {0.95, 265.44, 9}, {0.99, 408.04, 12}, {0.999, 612.06, 14}} {
		k := must(SectorsToSample(c.confidence, clouds))
		if width := (Cost{1, 3, 9}).BestWidth(k); math.Abs(k-c.sectors) > 0.01 || width != c.width {
			t.Errorf("P = %g: K = %.2f and s = %d", c.confidence, k, width)
		}
	}
	_, err := SectorsToSample(0.9, clouds[1:])
	wantError(t, "shares that do not add up", err)
}
