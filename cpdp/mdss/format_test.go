package mdss

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/indexhash"
)

func TestStoredValuesKeepTheirBytes(t *testing.T) {
	leaf, stored := indexhash.Leaf{Nonce: indexhash.ID{1}, Length: 100, Copies: make([]indexhash.Digest, 2)}, make([]byte, 100)
	tagger.crypt(stored, noise(1, 100), leaf, 1)
	tag := tagger.Tag(leaf, 1, stored)
	root := owner.Complete(Root{File: file, Sequence: 1, Tree: leaf.Ref()})
	if got := fmt.Sprintf("%x", sha256.Sum256(slices.Concat(must(kgc.Issue(owner.Request())), leaf.Bytes(), stored, tag[:], root.Bytes()))); got != "8f9e9ccc3ba05d182475f48351cfcb5848cc7d8780315c134667ea321ef26976" {
		t.Error(got)
	}
	leaf = must(tagger.Seal([]byte("abc"), [][]byte{stored[:3]}))
	if tagger.Open(leaf, 0, stored[:3]) != nil || string(stored[:3]) != "abc" || tagger.Open(leaf, 0, stored[:3]) == nil {
		t.Error("a copy does not open, or other bytes do")
	}
}

func FuzzDecoders(f *testing.F) {
	f.Add(must(kgc.Issue(owner.Request())))
	f.Add(owner.Bytes())
	f.Add(Root{Sequence: 1}.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if i, err := ParseIdentity(data); err == nil && !bytes.Equal(i.Bytes(), data) {
			t.Error("an identity has two encodings")
		}
		if r, err := ParseRoot(data); err == nil && !bytes.Equal(r.Bytes(), data) {
			t.Error("a root has two encodings")
		}
		if _, err := storage.secret.Complete(data); err == nil {
			t.Error("a partial key is forged")
		}
	})
}

// BenchmarkTagging sets the time for one stored copy, with its encryption and hash, beside CPDP's for a fragment.
func BenchmarkTagging(b *testing.B) {
	const rounds = 100
	secret, data, stored := must(cpdp.NewSecretKey(basesSeed)), noise(1, indexhash.MaxFragmentSize), make([]byte, indexhash.MaxFragmentSize)
	var vault, plain time.Duration
	for range b.N * rounds {
		start := time.Now()
		tagger.Tag(must(tagger.Seal(data, [][]byte{stored})), 0, stored)
		middle := time.Now()
		must(secret.Tag(indexhash.Index{Length: indexhash.MaxFragmentSize}, data))
		vault, plain = vault+middle.Sub(start), plain+time.Since(middle)
	}
	b.ReportMetric(float64(vault)/float64(plain), "x-cpdp-time")
}

// BenchmarkUpdateProof modifies the middle one of 1,024 fragments.
func BenchmarkUpdateProof(b *testing.B) {
	for _, copies := range []int{1, 2, 4, 8} {
		b.Run(fmt.Sprint("copies=", copies), func(b *testing.B) {
			s, size := newStore(slices.Repeat([]int{copies}, 1024)...), len(Signature{})
			for _, node := range s.update(Update{512, 1, []indexhash.Leaf{s.upload(noise(1, 100), copies)}}) {
				size += len(node)
			}
			b.ReportMetric(float64(size), "proof-B")
		})
	}
}
