package indexhash

import (
	"crypto/ed25519"
	"errors"
	"fmt"
)

// TagSize is the length of one stored tag.
const TagSize = 48

// MaxSegmentSize bounds a segment: a block record with one run per fragment, and its tags.
const MaxSegmentSize = 1<<18 + MaxFragments*(TagSize+72)

// BlockRecord ties a table and its tags to one generation of one stored block.
type BlockRecord struct {
	Cloud    string
	Pool     string
	ID       int64
	GenStamp uint64
	// Prefix lets the record stand for the first bytes of any later generation too. A snapshot
	// shares its last block with a live file that may grow.
	Prefix    bool
	Table     Table
	TagDigest Digest
}

// Name returns the block's name as Hadoop prints it.
func (b *BlockRecord) Name() string { return fmt.Sprintf("blk_%d", b.ID) }

// Fragments lists the block's fragments in order.
func (b *BlockRecord) Fragments() []Fragment { return b.Table.Fragments(b.Cloud) }

// Digest names the record in rounds and receipts.
func (b *BlockRecord) Digest() Digest {
	var w writer
	b.write(&w)
	return Hash("block", w)
}

func (b *BlockRecord) validate() error {
	if len(b.Table) == 0 {
		return fmt.Errorf("%s has no fragments", b.Name())
	}
	return errors.Join(checkTexts(b.Cloud, b.Pool), b.Table.validate())
}

func (b *BlockRecord) write(w *writer) {
	w.text(b.Cloud)
	w.text(b.Pool)
	w.i64(b.ID)
	w.u64(b.GenStamp)
	w.flag(b.Prefix)
	writeList(w, b.Table, func(r *Run, w *writer) {
		w.raw(r.Express[:])
		w.u32(r.Record.Sequence)
		w.u32(r.Record.Version)
		w.raw(r.Record.Random[:])
		w.u32(r.First)
		w.u32(r.FragmentSize)
		w.i64(r.Length)
	})
	w.raw(b.TagDigest[:])
}

func (b *BlockRecord) read(r *reader) {
	b.Cloud, b.Pool, b.ID, b.GenStamp, b.Prefix = r.text(), r.text(), r.i64(), r.u64(), r.flag()
	b.Table = readList(r, func(run *Run, r *reader) {
		r.raw(run.Express[:])
		run.Record.Sequence, run.Record.Version = r.u32(), r.u32()
		r.raw(run.Record.Random[:])
		run.First, run.FragmentSize, run.Length = r.u32(), r.u32(), r.i64()
	})
	r.raw(b.TagDigest[:])
	r.fail(b.validate())
}

// SignedRecord is a block record with the owner's signature over its digest.
type SignedRecord struct {
	BlockRecord
	Signature [ed25519.SignatureSize]byte
}

func (s *SignedRecord) write(w *writer) {
	s.BlockRecord.write(w)
	w.raw(s.Signature[:])
}

func (s *SignedRecord) read(r *reader) {
	s.BlockRecord.read(r)
	r.raw(s.Signature[:])
}

func (s *SignedRecord) verify(owner ed25519.PublicKey) error {
	if digest := s.Digest(); !ed25519.Verify(owner, digest[:], s.Signature[:]) {
		return errors.New("the block record does not carry the owner's signature")
	}
	return nil
}

// Bytes returns the record and its signature.
func (s *SignedRecord) Bytes() []byte {
	var w writer
	s.write(&w)
	return w
}

// OpenRecord decodes what Bytes returns, and checks the signature.
func OpenRecord(data []byte, owner ed25519.PublicKey) (*SignedRecord, error) {
	var s SignedRecord
	r := reader{rest: data}
	if s.read(&r); r.finish() != nil {
		return nil, fmt.Errorf("malformed block record: %w", r.err)
	}
	return &s, s.verify(owner)
}

// Segment is a signed block record with its tags. It stands alone, so a prover that is told where
// one lies needs no journal and trusts nobody but the owner.
type Segment struct {
	Record SignedRecord
	// Tags holds TagSize bytes for each fragment.
	Tags []byte
}

// Tag returns the tag at a position.
func (s *Segment) Tag(position int) [TagSize]byte { return [TagSize]byte(s.Tags[position*TagSize:]) }

// Seal sets the record's tag digest, signs the record and returns the stored form.
func (s *Segment) Seal(key ed25519.PrivateKey) ([]byte, error) {
	s.Record.TagDigest = Hash("tags", s.Tags)
	if err := errors.Join(s.Record.validate(), s.checkCount()); err != nil {
		return nil, err
	}
	digest := s.Record.Digest()
	copy(s.Record.Signature[:], ed25519.Sign(key, digest[:]))
	var w writer
	w.header("HFSG")
	s.Record.write(&w)
	w.raw(s.Tags)
	return w, nil
}

func (s *Segment) checkCount() error {
	if n := s.Record.Table.Count(); len(s.Tags) != n*TagSize {
		return fmt.Errorf("%d bytes of tags for %d fragments", len(s.Tags), n)
	}
	return nil
}

// OpenSegment decodes a segment and checks that its record has the wanted digest, that the owner
// signed it, and that the tags match it. The result shares memory with data.
func OpenSegment(data []byte, want Digest, owner ed25519.PublicKey) (*Segment, error) {
	var s Segment
	r := reader{rest: data}
	r.header("HFSG")
	s.Record.read(&r)
	s.Tags = r.rest
	switch {
	case r.err != nil:
		return nil, fmt.Errorf("malformed tags: %w", r.err)
	case s.Record.Digest() != want:
		return nil, errors.New("the tags belong to another block record")
	case Hash("tags", s.Tags) != s.Record.TagDigest:
		return nil, errors.New("the tags do not match their digest")
	}
	if err := errors.Join(s.Record.verify(owner), s.checkCount()); err != nil {
		return nil, err
	}
	return &s, nil
}
