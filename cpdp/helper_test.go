package cpdp

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/holdfast/holdfast/indexhash"
)

var testKeys = sync.OnceValues(func() (*SecretKey, *PublicKey) {
	sk := must(NewSecretKey(bytes.Repeat([]byte{7}, SeedSize)))
	return sk, must(sk.Public())
})

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func randomBytes(seed uint64, n int) []byte {
	b := make([]byte, n)
	must(rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(b))
	return b
}

// held is a fragment as a prover stores it.
type held struct {
	slot Slot
	data []byte
	tag  Tag
}

// store tags data as the only fragment of a new file.
func store(data []byte) held {
	_, pk := testKeys()
	content := indexhash.Content{
		Express: indexhash.Express(pk.ID(), indexhash.NewID()), FragmentSize: indexhash.MaxFragmentSize, Length: int64(len(data)),
	}
	return storeAt(must(indexhash.Table{}.Insert(0, content)).Fragments("a")[0].Index, data)
}

func storeAt(index indexhash.Index, data []byte) held {
	sk, _ := testKeys()
	return held{Slot{Index: index}, data, must(sk.Tag(index, data))}
}

func shareOf(prover string, fragments ...held) Share {
	share := Share{Prover: prover}
	for _, f := range fragments {
		share.Slots = append(share.Slots, f.slot)
	}
	return share
}

func newMask() *Mask {
	_, pk := testKeys()
	return must(pk.NewMask())
}

func newRound(shares []Share, commitments ...Commitment) *Round {
	_, pk := testKeys()
	id := indexhash.NewID()
	return must(pk.NewRound(shares, commitments, indexhash.Hash("test", id[:])))
}

func answer(mask *Mask, prover string, c Challenge, fragments ...held) Response {
	fold := must(mask.Answer(prover, c))
	for _, f := range fragments {
		if err := fold.Add(f.slot, f.data, f.tag); err != nil {
			panic(err)
		}
	}
	return must(ParseResponse(must(fold.Response()).Bytes()))
}

// passes runs a whole round with one prover.
func passes(fragments ...held) bool {
	mask := newMask()
	round := newRound([]Share{shareOf("p", fragments...)}, mask.Commitment())
	return round.Verify(answer(mask, "p", round.Challenge(), fragments...)) == nil
}

func wantError(t *testing.T, what string, err error) {
	t.Helper()
	if err == nil {
		t.Errorf("%s: accepted, want an error", what)
	}
}
