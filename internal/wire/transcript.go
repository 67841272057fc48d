package wire

import (
	"errors"
	"time"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/pki"
)

// ErrUncommitted is returned for a round in which no share has a well-formed commitment.
var ErrUncommitted = errors.New("no node has committed")

// Checker checks one round's transcript. The auditor and whoever verifies its evidence both use it,
// so they cannot disagree.
type Checker struct {
	transcript *Transcript
	owner      indexhash.Digest
	round      *cpdp.Round
	shares     []cpdp.Share
	// place gives each committed share's number in round.
	place map[int]int
}

// Item indexes a list whose length the other side chose.
func Item[T any](list []T, i int) (value T) {
	if i < len(list) {
		return list[i]
	}
	return value
}

// NewChecker derives the challenge from a transcript that has its request, commitments and nonce.
func NewChecker(key *cpdp.PublicKey, t *Transcript, records map[indexhash.Digest]*indexhash.BlockRecord) (*Checker, error) {
	c := &Checker{transcript: t, owner: key.ID(), place: map[int]int{}}
	var commitments []cpdp.Commitment
	perNode := t.GetRequest().GetPerNode()
	for i, asked := range t.GetRequest().GetShares() {
		if perNode || i == 0 {
			commitment, err := cpdp.ParseCommitment(Item(t.Commitments, i))
			if err != nil && perNode {
				continue
			} else if err != nil {
				break
			}
			commitments = append(commitments, commitment)
		}
		share, err := resolve(asked, records)
		if err != nil {
			return nil, err
		}
		c.place[i], c.shares = len(c.shares), append(c.shares, share)
	}
	if len(commitments) == 0 {
		return nil, ErrUncommitted
	}
	if len(t.Nonce) != 32 {
		return nil, errors.New("a nonce has 32 bytes")
	}
	var err error
	c.round, err = key.NewRound(c.shares, commitments, [32]byte(t.Nonce))
	return c, err
}

func resolve(asked *Share, records map[indexhash.Digest]*indexhash.BlockRecord) (share cpdp.Share, err error) {
	if err := asked.Validate(); err != nil {
		return share, err
	}
	share.Prover = asked.DatanodeUuid
	for _, replica := range asked.Replicas {
		record := records[indexhash.Digest(replica.RecordDigest)]
		if record == nil {
			return share, errors.New("a share names a record that is not given")
		}
		if share.Slots = append(share.Slots, replica.Slots(record)...); len(share.Slots) > MaxSlots {
			return share, errors.New("a share has too many slots")
		}
	}
	return share, nil
}

// Seed returns the challenge.
func (c *Checker) Seed() []byte {
	seed := c.round.Challenge()
	return seed[:]
}

// Checked is what came of one share of a signed round, or of the whole of a merged one.
type Checked struct {
	Passed bool
	Slots  int
	// Testimony is the node's signed answer, less the record. It is nil if there is none that counts,
	// and Rejected says why if there was one that does not.
	Testimony *Testimony
	Rejected  error
}

// Results checks the transcript's reply.
func (c *Checker) Results(trust *pki.Trust, at time.Time) []Checked {
	t := c.transcript
	if !t.Request.PerNode {
		response, err := cpdp.ParseResponse(t.GetReply().GetResponse())
		merged := Checked{Passed: err == nil && c.round.Verify(response) == nil}
		for _, share := range c.shares {
			merged.Slots += len(share.Slots)
		}
		return []Checked{merged}
	}
	results := make([]Checked, len(t.Request.Shares))
	for i, place := range c.place {
		answer, result := Item(t.GetReply().GetAnswers(), i), &results[i]
		if len(answer.GetSignature()) == 0 {
			continue
		}
		q := Question{Owner: c.owner, Round: t.Request.Round, Share: t.Request.Shares[i], Commitment: t.Commitments[i], Seed: c.Seed()}
		if result.Rejected = q.Check(answer, trust, at); result.Rejected != nil {
			continue
		}
		result.Testimony = &Testimony{Round: q.Round, Share: q.Share, Commitment: q.Commitment, Seed: q.Seed, Answer: answer}
		response, err := cpdp.ParseResponse(answer.Response)
		result.Passed, result.Slots = err == nil && c.round.VerifyShare(place, response) == nil, len(c.shares[place].Slots)
	}
	return results
}
