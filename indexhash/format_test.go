package indexhash

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"flag"
	"os"
	"reflect"
	"slices"
	"testing"
)

var (
	update     = flag.Bool("update", false, "rewrite the fixtures of the current format version")
	signing    = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	owner      = ed25519.PublicKey(signing[ed25519.SeedSize:])
	otherOwner = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
)

func sampleSegment() *Segment {
	tags := bytes.Repeat([]byte{0xAB}, 3*TagSize)
	s := &Segment{Tags: tags}
	s.Record.BlockRecord = BlockRecord{
		Cloud: "default", Pool: "BP-1", ID: -9223372036854775792, GenStamp: 1001, Prefix: true, TagDigest: Hash("tags", tags),
		Table: Table{{Digest{1}, Record{1, 1, ID{2}}, 0, 100, 200}, {Digest{3}, Record{1, 2, ID{4}}, 2, 100, 7}},
	}
	must(s.Seal(signing))
	return s
}

func samplePack() *Pack {
	return &Pack{
		Chain: ID{1}, Sequence: 5, Previous: Digest{2}, Base: 3, Retired: []Digest{{3}, {4}}, Time: 1_700_000_000_000,
		Trees: []Tree{{Path: "/data", Revision: 2, Policy: Frozen, FragmentSize: 100, Scheme: SIVS, Include: []string{"*.orc"}, Exclude: []string{"tmp"}}},
		Manifests: []*Manifest{{
			File: ID{5}, Revision: 7, Path: "/data/é \"\n", Inode: 16400, Policy: Follow, Replication: 3, FragmentSize: 100, TxID: 99,
			Blocks: []Block{{sampleSegment().Record, TagsRef{ID{1}, ID{6}, 10, 400}, true, false, true}}, Striping: Striping{"rs", 3, 2, 1024},
			Scheme: Combined, PartOf: Whole{"/whole", ID{9}, 1, 2, 3, 4}, Vault: "root",
		}},
		Releases: []Release{{File: ID{8}, Inode: 16401, Revision: 3, Path: "/data/old", Forgotten: true}},
	}
}

func sealed(p *Pack, key ed25519.PrivateKey) []byte {
	data, _, err := p.Seal(key)
	return must(data, err)
}

// fixture returns the stored bytes of a format version, which must stay readable for good.
func fixture(t *testing.T, name string, current []byte) []byte {
	t.Helper()
	if *update {
		if err := os.WriteFile("testdata/"+name, current, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	stored := must(os.ReadFile("testdata/" + name))
	if !bytes.Equal(stored, current) {
		t.Errorf("the encoding of %s changed", name)
	}
	return stored
}

func TestPackFixture(t *testing.T) {
	got, _, err := OpenPack(fixture(t, "v1.pack", sealed(samplePack(), signing)), owner)
	if err != nil || !reflect.DeepEqual(got, samplePack()) {
		t.Fatalf("got %+v, %v", got, err)
	}
	if !got.Extends(Head{4, Digest{2}}) || got.Extends(Head{4, Digest{9}}) || got.Extends(Head{3, Digest{2}}) {
		t.Error("the pack extends the wrong head")
	}
}

func TestSegmentFixture(t *testing.T) {
	want := sampleSegment()
	got, err := OpenSegment(fixture(t, "v1.segment", must(sampleSegment().Seal(signing))), want.Record.Digest(), owner)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestAnyDamageIsRefused(t *testing.T) {
	digest := sampleSegment().Record.Digest()
	for name, c := range map[string]struct {
		good, foreign []byte
		open          func([]byte) error
	}{
		"pack": {sealed(samplePack(), signing), sealed(samplePack(), otherOwner), func(b []byte) error {
			_, _, err := OpenPack(b, owner)
			return err
		}},
		"segment": {must(sampleSegment().Seal(signing)), must(sampleSegment().Seal(otherOwner)), func(b []byte) error {
			_, err := OpenSegment(b, digest, owner)
			return err
		}},
	} {
		for i := range c.good {
			flipped := slices.Clone(c.good)
			flipped[i] ^= 0x80
			if c.open(flipped) == nil || c.open(c.good[:i]) == nil {
				t.Fatalf("%s: a flip or a cut at byte %d is accepted", name, i)
			}
		}
		if c.open(append(slices.Clone(c.good), 0)) == nil || c.open(c.foreign) == nil {
			t.Errorf("%s: an extra byte or another owner is accepted", name)
		}
		later := slices.Clone(c.good)
		later[5]++
		if err := c.open(later); !errors.Is(err, ErrVersion) {
			t.Errorf("%s of a later version: %v", name, err)
		}
	}
}

func FuzzManifest(f *testing.F) {
	f.Add(must(samplePack().Manifests[0].MarshalBinary()))
	f.Fuzz(func(t *testing.T, data []byte) {
		var m Manifest
		if m.UnmarshalBinary(data) == nil && !bytes.Equal(must(m.MarshalBinary()), data) {
			t.Error("a manifest has two encodings")
		}
	})
}

// The body is signed afresh, so that the fuzzer gets past the signature to the decoder.
func FuzzPack(f *testing.F) {
	good := sealed(samplePack(), signing)
	f.Add(good[:len(good)-ed25519.SignatureSize])
	f.Fuzz(func(t *testing.T, body []byte) {
		digest := Hash("pack", body)
		data := slices.Concat(body, ed25519.Sign(signing, digest[:]))
		if p, _, err := OpenPack(data, owner); err == nil && !bytes.Equal(sealed(p, signing), data) {
			t.Error("a pack has two encodings")
		}
	})
}

func FuzzSegment(f *testing.F) {
	good := must(sampleSegment().Seal(signing))
	f.Add(good)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := OpenSegment(data, sampleSegment().Record.Digest(), owner); err == nil && !bytes.Equal(data, good) {
			t.Error("other bytes open under the same digest")
		}
	})
}
