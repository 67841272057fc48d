package schnorr

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/cpdp/internal/g1"
	"github.com/holdfast/holdfast/cpdp/internal/linear"
	"github.com/holdfast/holdfast/indexhash"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var key = must(NewKey(bytes.Repeat([]byte{7}, cpdp.SeedSize)))

// file has fragments of several lengths.
func file() (share cpdp.Share, fragments [][]byte) {
	source := rand.NewChaCha8([32]byte{})
	for i, n := range []int{1, 30, 31, 32, 5000, 70000} {
		fragments = append(fragments, make([]byte, n))
		must(source.Read(fragments[i]))
		share.Slots = append(share.Slots, cpdp.Slot{Index: indexhash.Index{Number: uint32(i), Length: uint32(n)}})
	}
	return share, fragments
}

// rounds answers under both schemes from what is held, with the tags of the original.
func rounds(t *testing.T, share cpdp.Share, original, held [][]byte) (sivs, eivs error) {
	challenge := must(cpdp.PlainChallenge([]cpdp.Share{share}, [32]byte{1}))
	strong, weak := cpdp.NewPlainFold("", challenge), new(EIVSFold)
	for i, slot := range share.Slots {
		if err := errors.Join(strong.Add(slot, held[i], must(key.TagSIVS(slot.Index, original[i]))), weak.Add(held[i], must(key.TagEIVS(slot.Index, original[i])))); err != nil {
			t.Fatal(err)
		}
	}
	return key.VerifySIVS([]cpdp.Share{share}, challenge, must(strong.Response()).Bytes()), key.VerifyEIVS([]cpdp.Share{share}, weak.Response())
}

func TestDamageFails(t *testing.T) {
	share, data := file()
	if sivs, eivs := rounds(t, share, data, data); sivs != nil || eivs != nil {
		t.Fatal(sivs, eivs)
	}
	for i := range data {
		for name, wrong := range map[string][]byte{
			"flipped": append([]byte{data[i][0] ^ 1}, data[i][1:]...), "cut": data[i][:len(data[i])-1],
			"padded": append(slices.Clone(data[i]), 0), "another": data[(i+1)%len(data)],
		} {
			held := slices.Clone(data)
			held[i] = wrong
			if sivs, eivs := rounds(t, share, data, held); !errors.Is(sivs, cpdp.ErrProof) || !errors.Is(eivs, cpdp.ErrProof) {
				t.Errorf("fragment %d %s: %v, %v", i, name, sivs, eivs)
			}
		}
	}
	if key.VerifyEIVS(nil, new(EIVSFold).Response()) == nil {
		t.Error("no slots is a pass")
	}
}

func TestTagsKeepTheirBytes(t *testing.T) {
	index, data := indexhash.Index{Length: 8}, []byte("holdfast")
	sivs, eivs := must(key.TagSIVS(index, data)), must(key.TagEIVS(index, data))
	if got := hex.EncodeToString(slices.Concat(sivs[:], eivs[:])); got != "a488658b020c33d9c7f9fc55e094f78699f5f25e8616c11595fce37d8c31f01420104532d8b6310992d00e3b3ae03e5b816d0673a94251a681d0e9f18ab5f20d77d480b2d9ef843412311bbdd0ee2f1a71c6a07e0499c0f9466f8f34fa3398d45ecafce4eb7571b056172f784c023fe42fabb25fcce33003302b1b4a131db761" {
		t.Error(got)
	}
	// The paper's equation, with one sector.
	m := new(fr.Element).SetBigInt(new(big.Int).SetBytes([]byte("\x01tsafdloh")))
	s := key.secret("sivs/s", index)
	if u := must(g1.Parse(sivs[:])); !u.Add(&u, power(m.Mul(m, &key.scale))).Equal(power(&s)) {
		t.Error("u · g^(x·m) is not g^s")
	}
	moved := indexhash.Index{Number: 1, Length: 8}
	if must(key.RebindSIVS(sivs, index, moved)) != must(key.TagSIVS(moved, data)) {
		t.Error("a tag that is rebound differs from a new one")
	}
}

// As printed, y = g^x is public and the server returns Π (u_i · y^m_i)^a_i, for comparing with g^(Σ a_i·s_i).
func TestAttackOnePointPerFragment(t *testing.T) {
	share, _ := file()
	challenge := must(cpdp.PlainChallenge([]cpdp.Share{share}, [32]byte{2}))
	var kept, tags []g1.Point
	var coefficients fr.Vector
	var sum fr.Element
	for i := range share.Slots {
		slot := &share.Slots[i]
		slot.Index.Length = 1
		tag := must(key.TagSIVS(slot.Index, []byte{byte(i)}))
		u, m := must(g1.Parse(tag[:])), fr.NewElement(uint64(0x100+i))
		var point g1.Point
		point.ScalarMultiplication(power(&key.scale), g1.Integer(&m)).Add(&point, &u)
		a, s := linear.Coefficient(challenge, "", slot.Block, slot.Index).Element(), key.secret("sivs/s", slot.Index)
		kept, tags, coefficients = append(kept, point), append(tags, u), append(coefficients, a)
		sum.Add(&sum, s.Mul(&s, &a))
	}
	if cheat := g1.MultiExp(kept, coefficients); !cheat.Equal(power(&sum)) {
		t.Fatal("the cheat should beat the printed scheme")
	}
	// Here y is secret, so the one point that a server can keep is the tag, or the tag with a guess at y.
	for guess := range uint64(3) {
		forged := g1.MultiExp(tags, coefficients)
		point := forged.Add(&forged, power(new(fr.NewElement(guess)))).Bytes()
		if err := key.VerifySIVS([]cpdp.Share{share}, challenge, append(point[:], make([]byte, fr.Bytes)...)); !errors.Is(err, cpdp.ErrProof) {
			t.Error(err)
		}
	}
}

func TestEIVSPassesAServerThatKeepsOnlyHashes(t *testing.T) {
	share, data := file()
	var cheat EIVSFold
	for i, slot := range share.Slots {
		tag := must(key.TagEIVS(slot.Index, data[i]))
		e := hash(data[i], tag[:g1.Size])
		clear(data[i])
		if err := cheat.Merge(slices.Concat(tag[:g1.Size], e.Marshal(), tag[g1.Size:])); err != nil {
			t.Fatal(err)
		}
	}
	if err := key.VerifyEIVS([]cpdp.Share{share}, cheat.Response()); err != nil {
		t.Error("the limit that the manual states does not hold:", err)
	}
}

func FuzzResponses(f *testing.F) {
	share, _ := file()
	f.Add(new(EIVSFold).Response())
	f.Add(new(EIVSFold).Response()[:80])
	f.Fuzz(func(t *testing.T, response []byte) {
		if key.VerifySIVS([]cpdp.Share{share}, cpdp.Challenge{}, response) == nil || key.VerifyEIVS([]cpdp.Share{share}, response) == nil {
			t.Error("accepted")
		}
	})
}
