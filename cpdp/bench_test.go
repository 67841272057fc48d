package cpdp

import (
	"crypto/sha256"
	"testing"
	"time"

	"github.com/holdfast/holdfast/indexhash"
)

// besideSHA256 alternates work with SHA-256 of the same bytes and reports the ratio of their rates.
func besideSHA256(b *testing.B, data []byte, work func()) {
	var hashing, working time.Duration
	for b.Loop() {
		start := time.Now()
		sha256.Sum256(data)
		middle := time.Now()
		work()
		hashing, working = hashing+middle.Sub(start), working+time.Since(middle)
	}
	b.ReportMetric(float64(working.Nanoseconds())/float64(b.N), "ns/op")
	b.ReportMetric(float64(hashing)/float64(working), "x-sha256-rate")
}

func BenchmarkTag(b *testing.B) {
	sk, _ := testKeys()
	f := store(randomBytes(1, indexhash.MaxFragmentSize))
	besideSHA256(b, f.data, func() { must(sk.Tag(f.slot.Index, f.data)) })
}

func BenchmarkFold(b *testing.B) {
	f := store(randomBytes(1, indexhash.MaxFragmentSize))
	fold := must(newMask().Answer("p", Challenge{}))
	besideSHA256(b, f.data, func() {
		if err := fold.Add(f.slot, f.data, f.tag); err != nil {
			b.Fatal(err)
		}
	})
}
