package mdss

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/indexhash"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var (
	basesSeed = bytes.Repeat([]byte{7}, cpdp.SeedSize)
	bases     = sync.OnceValue(func() *cpdp.PublicKey { return must(must(cpdp.NewSecretKey(basesSeed)).Public()) })
	kgc       = NewKGC([32]byte{1})
	owner     = keyOf("owner", 2)
	storage   = keyOf("storage", 3)
	file      = indexhash.ID{4}
	tagger    = NewTagger(owner, basesSeed, file)
)

func keyOf(name string, seed byte) *Key {
	secret := NewSecret([32]byte{seed})
	return must(secret.Complete(must(kgc.Issue(secret.Request(name)))))
}

func parties() Parties { return Parties{Verifier{owner.Identity, bases()}, storage.Identity} }

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	must(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

type held struct {
	data []byte
	tag  cpdp.Tag
}

// store is an honest storage, until a test changes it.
type store struct {
	root   Root
	nodes  indexhash.Nodes
	copies map[indexhash.Index]held
}

// newStore has a file with a fragment for each count of copies.
func newStore(counts ...int) *store {
	s := &store{Root{File: file, Bases: bases().ID()}, indexhash.Nodes{}, map[indexhash.Index]held{}}
	var u Update
	for i, n := range counts {
		u.Leaves = append(u.Leaves, s.upload(noise(byte(i), 100), n))
	}
	s.update(u)
	return s
}

func (s *store) upload(fragment []byte, n int) indexhash.Leaf {
	copies := slices.Collect(slices.Chunk(make([]byte, n*len(fragment)), len(fragment)))
	leaf := must(tagger.Seal(fragment, copies))
	for j, stored := range copies {
		s.copies[leaf.Copy(file, j)] = held{stored, tagger.Tag(leaf, j, stored)}
	}
	return leaf
}

// update returns the proof.
func (s *store) update(u Update) indexhash.Nodes {
	proof, signature, err := storage.Accept(s.root, s.root.Sequence+1, u, s.nodes.Load)
	next, nodes, failure := u.Apply(s.root, s.root.Sequence+1, must(proof, err), storage.Identity, signature)
	s.root = owner.Complete(must(next, failure))
	maps.Copy(s.nodes, nodes)
	return proof
}

func (s *store) leaf(position int64) indexhash.Leaf {
	return must((&indexhash.Merkle{Load: s.nodes.Load}).Leaf(s.root.Tree, position)).Leaf
}

// challenge asks for every fragment.
func (s *store) challenge() Challenge {
	c := Challenge{Root: s.root, Nonce: indexhash.Hash("test", new(indexhash.NewID())[:])}
	for position := range s.root.Tree.Count {
		c.Positions = append(c.Positions, position)
	}
	return c
}

func (s *store) fold(seed cpdp.Challenge, slots []cpdp.Slot) []byte {
	fold := NewFold(seed)
	for _, slot := range slots {
		if err := fold.Add(slot, s.copies[slot.Index].data, s.copies[slot.Index].tag); err != nil {
			panic(err)
		}
	}
	return must(fold.Response()).Bytes()
}

func (s *store) respond(c Challenge) Response {
	tree := &indexhash.Merkle{Load: s.nodes.Load, Read: indexhash.Nodes{}}
	proof := s.fold(c.Seed(), Copies(file, must(c.Leaves(tree)))[0].Slots)
	return storage.Respond(c, Response{Root: s.root, Nodes: slices.Collect(maps.Values(tree.Read)), Proof: proof})
}

func (s *store) audit() error {
	c := s.challenge()
	return parties().Check(c, s.respond(c))
}
