package mdss

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
	"lukechampine.com/blake3"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/cpdp/internal/g1"
	"github.com/holdfast/holdfast/cpdp/internal/linear"
	"github.com/holdfast/holdfast/cpdp/internal/sector"
	"github.com/holdfast/holdfast/indexhash"
)

// Tagger makes and opens the copies of one file. It is safe for concurrent use.
type Tagger struct {
	key  *Key
	file indexhash.ID
	// evaluator computes the logarithm of (Π A_k^b_k)^x.
	evaluator *sector.Evaluator
}

// NewTagger takes the seed of the owner's CPDP key, whose u_k are the bases A_k.
func NewTagger(key *Key, basesSeed []byte, file indexhash.ID) *Tagger {
	return &Tagger{key, file, sector.NewEvaluator(key.secret.x, linear.Tau(basesSeed))}
}

// crypt runs AES-256-CTR under a key that is used for this one copy alone.
func (t *Tagger) crypt(into, from []byte, leaf indexhash.Leaf, n int) {
	key := indexhash.Hash("vault/keystream", t.key.secret.seed[:], t.file[:], leaf.Nonce[:], []byte{byte(n)})
	block, _ := aes.NewCipher(key[:])                                          // a digest is a valid key
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(into, from) //nolint:gosec // the key is never used again
}

// Seal fills each of the buffers, which are as long as the fragment, with a copy of it.
func (t *Tagger) Seal(fragment []byte, copies [][]byte) (indexhash.Leaf, error) {
	leaf := indexhash.Leaf{Nonce: indexhash.NewID(), Length: uint32(len(fragment))}
	if len(fragment) < 1 || len(fragment) > indexhash.MaxFragmentSize || len(copies) < 1 || len(copies) > indexhash.MaxCopies {
		return leaf, fmt.Errorf("a fragment has 1 to %d bytes and 1 to %d copies", indexhash.MaxFragmentSize, indexhash.MaxCopies)
	}
	for n, stored := range copies {
		t.crypt(stored, fragment, leaf, n)
		leaf.Copies = append(leaf.Copies, blake3.Sum256(stored))
	}
	return leaf, nil
}

// ErrCopy marks bytes that are not the copy that a leaf describes.
var ErrCopy = errors.New("the copy does not match its hash")

// Open checks copy n against its leaf, and turns it into the fragment in place.
func (t *Tagger) Open(leaf indexhash.Leaf, n int, stored []byte) error {
	if blake3.Sum256(stored) != leaf.Copies[n] {
		return ErrCopy
	}
	t.crypt(stored, stored, leaf, n)
	return nil
}

// Reseal makes copy n again, as it was.
func (t *Tagger) Reseal(leaf indexhash.Leaf, n int, fragment, into []byte) error {
	if t.crypt(into, fragment, leaf, n); blake3.Sum256(into) != leaf.Copies[n] {
		return ErrCopy
	}
	return nil
}

// Tag computes σ = D · (W · Π A_k^b_k)^x for copy n.
func (t *Tagger) Tag(leaf indexhash.Leaf, n int, stored []byte) cpdp.Tag {
	w := g1.Hash(leaf.Copy(t.file, n).Bytes(), copySuite)
	return new(affine(g1.AddBase(t.key.raise(w), new(t.evaluator.Evaluate(stored))))).Bytes()
}

// Fold builds a response. Its coefficients depend on the challenge and the copy alone, because the
// storage chooses who answers, and could otherwise try names until two coefficients agree.
type Fold struct{ fold *cpdp.Fold }

// NewFold starts a response.
func NewFold(challenge cpdp.Challenge) Fold { return Fold{cpdp.NewPlainFold("", challenge)} }

// Add folds in the bytes that were really read for a copy, and its tag. It is safe for concurrent use.
func (f Fold) Add(slot cpdp.Slot, stored []byte, tag cpdp.Tag) error {
	return f.fold.Add(cpdp.Slot{Index: slot.Index}, stored, tag)
}

// Response returns σ and the μ_k. cpdp.MergeResponses merges those of several provers.
func (f Fold) Response() (cpdp.Response, error) { return f.fold.Response() }

// Verifier checks responses for one owner.
type Verifier struct {
	Owner Identity
	Bases *cpdp.PublicKey
}

// Verify checks e(σ, h) = e(Q^(Σ v), mpk) · e(Π W^v · Π A_k^μ_k, pk).
func (v Verifier) Verify(shares []cpdp.Share, challenge cpdp.Challenge, data []byte) error {
	response, err := cpdp.ParseResponse(data)
	if err != nil || len(data) == cpdp.CompactResponseSize {
		return linear.ErrMalformed
	}
	committed, err := v.Bases.Commit(response)
	if err != nil {
		return err
	}
	var hashes []g1.Point
	var coefficients fr.Vector
	for _, share := range shares {
		for _, slot := range share.Slots {
			hashes = append(hashes, g1.HashToCurve(slot.Index.Bytes(), copySuite))
			coefficients = append(coefficients, linear.Coefficient(challenge, "", indexhash.Digest{}, slot.Index).Element())
		}
	}
	sigma, _ := g1.ParseOnCurve(data[:g1.Size]) // both have been checked above
	bases, _ := g1.ParseOnCurve(committed[:])
	point := g1.MultiExp(hashes, coefficients)
	if len(hashes) == 0 || !v.Owner.holds(sigma, coefficients.Sum(), *point.ClearCofactor(&point).Add(&point, &bases)) {
		return cpdp.ErrProof
	}
	return nil
}
