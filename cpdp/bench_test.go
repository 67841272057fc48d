package cpdp

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// cost is the work of each party to a round, and the bytes that reach the verifier.
type cost struct {
	prove, merge, verify time.Duration
	bytes                int
}

func (c *cost) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	for unit, d := range map[string]time.Duration{"prove-ms": c.prove, "merge-ms": c.merge, "verify-ms": c.verify} {
		b.ReportMetric(1000*d.Seconds()/float64(b.N), unit)
	}
	b.ReportMetric(float64(c.bytes/b.N), "proof-B")
}

var forms = []string{"compact", "vector", "alone"}

// run plays one round, with every message going through its wire form. "alone" is the non-cooperative one.
func (c *cost) run(b *testing.B, form string, holdings [][]held) {
	_, pk := testKeys()
	lap := time.Now()
	charge := func(party *time.Duration) { *party, lap = *party+time.Since(lap), time.Now() }
	var shares []Share
	var masks []*Mask
	var commitments []Commitment
	var responses []Response
	for i, fragments := range holdings {
		if shares = append(shares, shareOf(fmt.Sprint(i), fragments...)); form == "vector" {
			masks = append(masks, must(pk.NewVectorMask(len(fragments[0].data))))
		} else {
			masks = append(masks, newMask())
		}
	}
	charge(&c.prove)
	for _, mask := range masks {
		commitments = append(commitments, must(ParseCommitment(mask.Commitment().Bytes())))
	}
	if form != "alone" {
		commitments = []Commitment{MergeCommitments(commitments...)}
		charge(&c.merge)
	}
	round := newRound(shares, commitments...)
	charge(&c.verify)
	for i, mask := range masks {
		responses = append(responses, answer(mask, shares[i].Prover, round.Challenge(), holdings[i]...))
	}
	if charge(&c.prove); form != "alone" {
		responses = []Response{must(MergeResponses(responses...))}
		charge(&c.merge)
	}
	for i, response := range responses {
		var err error
		if c.bytes += CommitmentSize + len(response.Bytes()); form == "alone" {
			err = round.VerifyShare(i, response)
		} else {
			err = round.Verify(response)
		}
		if err != nil {
			b.Fatal(err)
		}
	}
	charge(&c.verify)
}

func benchmarkRound(b *testing.B, form string, holdings [][]held) {
	var c cost
	for b.Loop() {
		c.run(b, form, holdings)
	}
	c.report(b)
}

func storeAll(size, fragmentSize int) (fragments []held) {
	for data := range slices.Chunk(randomBytes(1, size), fragmentSize) {
		fragments = append(fragments, store(data))
	}
	return fragments
}

// BenchmarkProvers spreads 1,000 fragments of 4 KiB over ever more provers.
func BenchmarkProvers(b *testing.B) {
	fragments := storeAll(1000*4096, 4096)
	for _, form := range forms {
		for _, provers := range []int{1, 4, 10, 100, 1000} {
			b.Run(fmt.Sprint(form, "/provers=", provers), func(b *testing.B) {
				benchmarkRound(b, form, slices.Collect(slices.Chunk(fragments, len(fragments)/provers)))
			})
		}
	}
}

// BenchmarkPapers repeats the experiment of Zhu et al., in which the sectors to a fragment grow with the file.
func BenchmarkPapers(b *testing.B) {
	for _, file := range []struct{ size, sectors int }{{10_000, 20}, {100_000, 50}, {1_000_000, 100}, {10_000_000, 250}} {
		fragments := storeAll(file.size, file.sectors*SectorSize-1)
		for _, form := range forms[:2] {
			for percent := 10; percent <= 50; percent += 20 {
				b.Run(fmt.Sprint(form, "-", percent, "%/bytes=", file.size), func(b *testing.B) {
					benchmarkRound(b, form, [][]held{fragments[:len(fragments)*percent/100]})
				})
			}
		}
	}
}
