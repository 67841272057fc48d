package indexhash

import (
	"bytes"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// A test's leaf carries its content in its nonce.
func leafOf(content []byte) Leaf {
	leaf := Leaf{Length: uint32(len(content)), Copies: make([]Digest, 1)}
	copy(leaf.Nonce[:], content)
	return leaf
}

// splice does an update as the storage, and again as the owner from the proof alone.
func splice(t *testing.T, store Nodes, root Ref, position, count int64, leaves ...Leaf) Ref {
	t.Helper()
	storage := Merkle{Load: store.Load, Read: Nodes{}}
	next, _, err := storage.Splice(root, position, count, leaves)
	same, nodes, ownerErr := (&Merkle{Load: storage.Read.Load}).Splice(root, position, count, leaves)
	if err != nil || ownerErr != nil || same != next {
		t.Fatal(err, ownerErr)
	}
	if limit := 1.4405 * math.Log2(float64(next.Count+2)); float64(next.Height) > limit || len(storage.Read) > 8*int(root.Height) {
		t.Fatalf("%d leaves are %d deep, and the proof has %d nodes", next.Count, next.Height, len(storage.Read))
	}
	maps.Copy(store, nodes)
	return next
}

func TestRandomUpdatesAgreeWithAByteSlice(t *testing.T) {
	random, store := rand.New(rand.NewPCG(9, 9)), Nodes{}
	var root Ref
	var model []byte
	tree := Merkle{Load: store.Load}
	offsetOf := func(position int64) int {
		if position == root.Count {
			return len(model)
		}
		return int(must(tree.Leaf(root, position)).Offset)
	}
	for step := range 10_000 {
		position := random.Int64N(root.Count + 1)
		count := min(random.Int64N(map[bool]int64{false: 3, true: 200}[step%500 == 499]), root.Count-position)
		var leaves []Leaf
		var added []byte
		for range random.IntN(4) {
			content := bytes.Repeat([]byte{byte(random.Uint32()), byte(step)}, 8)[:1+random.IntN(16)]
			leaves, added = append(leaves, leafOf(content)), append(added, content...)
		}
		model = slices.Replace(model, offsetOf(position), offsetOf(position+count), added...)
		if root = splice(t, store, root, position, count, leaves...); root.Length != int64(len(model)) {
			t.Fatalf("step %d: %d bytes, want %d", step, root.Length, len(model))
		}
		from, seen := random.Int64N(root.Length+1), 0
		for leaf, err := range tree.LeavesAt(root, map[bool]int64{false: from}[step%100 == 0]) {
			if err != nil || !bytes.Equal(leaf.Nonce[:leaf.Length], model[leaf.Offset:][:leaf.Length]) {
				t.Fatalf("step %d: leaf %d differs: %v", step, leaf.Position, err)
			}
			if seen++; seen == 5 && step%100 != 0 {
				break
			}
		}
		if step%100 == 0 && seen != int(root.Count) {
			t.Fatalf("step %d: %d leaves of %d", step, seen, root.Count)
		}
	}
}

func TestInsertsAtTheFrontKeepTheTreeShallow(t *testing.T) {
	store := Nodes{}
	var root Ref
	for i := range 4096 {
		root = splice(t, store, root, 0, 0, leafOf([]byte{byte(i), byte(i >> 8)}))
	}
	if root.Height > 13 {
		t.Errorf("4,096 leaves are %d deep", root.Height)
	}
}

func TestAPathShowsOnlyItsOwnPosition(t *testing.T) {
	store := Nodes{}
	var root Ref
	for i := range 9 {
		root = splice(t, store, root, int64(i/2), 0, leafOf([]byte{byte(i)}))
	}
	for position := range root.Count {
		storage := Merkle{Load: store.Load, Read: Nodes{}}
		want := must(storage.Leaf(root, position))
		for other := range root.Count {
			got, err := (&Merkle{Load: storage.Read.Load}).Leaf(root, other)
			if (err == nil) != (other == position) || err == nil && got.Nonce != want.Nonce || err != nil && !errors.Is(err, ErrTree) {
				t.Errorf("the path of leaf %d, offered for %d: %v", position, other, err)
			}
		}
		// A store that answers every question with that leaf gets nowhere either.
		if _, err := (&Merkle{Load: func(Digest) []byte { return want.Bytes() }}).Leaf(root, (position+1)%root.Count); err == nil {
			t.Error("a leaf passes for another")
		}
	}
}

func FuzzNodes(f *testing.F) {
	leaf := leafOf([]byte{1})
	_, inner := parent(leaf.Ref(), leaf.Ref())
	f.Add(leaf.Bytes(), inner)
	f.Fuzz(func(t *testing.T, a, b []byte) {
		if leaf, err := ParseLeaf(a); err == nil && !bytes.Equal(leaf.Bytes(), a) {
			t.Error("a leaf has two encodings")
		}
		tree, root := Merkle{Load: NewNodes([][]byte{a, b}).Load}, Ref{NodeHash(b), 2, 2, 1}
		if next, _, err := tree.Splice(root, 1, 1, nil); err == nil && next.Count != 1 {
			t.Errorf("%+v", next)
		}
		_, _ = tree.Leaf(root, 1)
	})
}
