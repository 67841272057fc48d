package auditor

import (
	"context"
	"time"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/usage"
	"github.com/holdfast/holdfast/internal/wire"
)

// A call to namenode-ext is tried this often, a second apart, to ride out a restart.
const extensionTries = 4

// persist runs a call to namenode-ext until it succeeds, and words its last error.
func (a *Auditor) persist(ctx context.Context, call func() error) error {
	for try := 1; ; try++ {
		start := time.Now()
		err := call()
		if err == nil {
			return nil
		}
		if err = a.Extension.Explain(err); usage.Is(err) || try == extensionTries || time.Since(start) > wire.QuickTimeout {
			return err
		}
		if err := hdfs.Sleep(ctx, time.Second); err != nil {
			return err
		}
	}
}

func (g group) wire() *wire.Share {
	share := &wire.Share{DatanodeUuid: g[0].at.UUID, DatanodeHost: g[0].at.Host}
	for _, p := range g {
		share.Replicas = append(share.Replicas, &wire.Replica{
			RecordDigest: p.digest[:], Tags: wire.NewTagsRef(p.block.Tags), Positions: p.positions, StorageId: p.at.StorageID,
		})
	}
	return share
}

func (g group) share() cpdp.Share {
	share := cpdp.Share{Prover: g[0].at.UUID}
	for _, p := range g {
		share.Slots = append(share.Slots, slotsOf(&p.block.BlockRecord, p.positions)...)
	}
	return share
}

// exchange is the messages of one round.
type exchange struct {
	request *wire.OpenRequest
	opened  *wire.OpenResponse
	nonce   [32]byte
	// round is nil if no commitment came. In a signed round, place gives each committed group's
	// number in it.
	round   *cpdp.Round
	place   map[int]int
	replied *wire.ChallengeResponse
}

// run makes the five moves. Every try is a new round, with a new id, new masks and a new nonce.
func (x *examination) run(ctx context.Context, groups []group, perNode bool) (e *exchange, err error) {
	err = x.persist(ctx, func() error {
		id := indexhash.NewID()
		e = &exchange{request: &wire.OpenRequest{Round: id[:], PerNode: perNode}, place: map[int]int{}}
		for _, g := range groups {
			e.request.Shares = append(e.request.Shares, g.wire())
		}
		opening, cancel := context.WithTimeout(ctx, 2*wire.QuickTimeout)
		defer cancel()
		if e.opened, err = x.Extension.Open(opening, e.request); err != nil {
			return err
		}
		shares, commitments := e.committed(groups)
		if len(commitments) == 0 {
			return nil
		}
		_, _ = secureRandom().Read(e.nonce[:])
		if e.round, err = x.Home.Key.NewRound(shares, commitments, e.nonce); err != nil {
			return err
		}
		seed := e.round.Challenge()
		proving, cancel := context.WithTimeout(ctx, x.RoundTimeout)
		defer cancel()
		e.replied, err = x.Extension.Challenge(proving, &wire.ChallengeRequest{Round: id[:], Seed: seed[:]})
		return err
	})
	if err == nil && e.round != nil {
		x.report.Rounds++
	}
	return e, err
}

// committed returns the shares that have a well-formed commitment, with those commitments.
func (e *exchange) committed(groups []group) (shares []cpdp.Share, commitments []cpdp.Commitment) {
	if !e.request.PerNode {
		merged, err := cpdp.ParseCommitment(item(e.opened.Commitments, 0))
		if err != nil {
			return nil, nil
		}
		for _, g := range groups {
			shares = append(shares, g.share())
		}
		return shares, []cpdp.Commitment{merged}
	}
	for i, g := range groups {
		if commitment, err := cpdp.ParseCommitment(item(e.opened.Commitments, i)); err == nil {
			e.place[i] = len(shares)
			shares, commitments = append(shares, g.share()), append(commitments, commitment)
		}
	}
	return shares, commitments
}

// item indexes a list whose length the other side chose.
func item[T any](list []T, i int) (value T) {
	if i < len(list) {
		return list[i]
	}
	return value
}

// mergedRound reports whether one proof covers all groups. A failure says nothing about who failed.
func (x *examination) mergedRound(ctx context.Context, groups []group) (bool, error) {
	e, err := x.run(ctx, groups, false)
	if err != nil || e.round == nil {
		return false, err
	}
	x.report.ProofBytes += int64(cpdp.CommitmentSize + len(e.replied.Response))
	response, err := cpdp.ParseResponse(e.replied.Response)
	return err == nil && e.round.Verify(response) == nil, nil
}

// answer is what one node made of its group: silence, admissions, or a response that was checked.
type answer struct {
	silence    string
	admissions []*wire.Admission
	verified   bool
}

func (x *examination) signedRound(ctx context.Context, groups []group) ([]answer, error) {
	if len(groups) == 0 {
		return nil, nil
	}
	e, err := x.run(ctx, groups, true)
	if err != nil {
		return nil, err
	}
	answers := make([]answer, len(groups))
	for i := range groups {
		answers[i] = x.check(e, i)
	}
	return answers, nil
}

func silence(given []*wire.Silence, share int) answer {
	for _, s := range given {
		if int(s.GetShare()) == share && s.GetReason() != "" {
			return answer{silence: plain.Remote(s.Reason)}
		}
	}
	return answer{silence: "namenode-ext relayed nothing from it"}
}

func (x *examination) check(e *exchange, i int) answer {
	place, committed := e.place[i]
	if !committed {
		return silence(e.opened.Silences, i)
	}
	signed := item(e.replied.Answers, i)
	if len(signed.GetSignature()) == 0 {
		return silence(e.replied.Silences, i)
	}
	seed := e.round.Challenge()
	question := wire.Question{
		Owner: x.Home.Key.ID(), Round: e.request.Round, Share: e.request.Shares[i], Commitment: e.opened.Commitments[i], Seed: seed[:],
	}
	if err := question.Check(signed, x.Home.Credentials.Trust, time.Now()); err != nil {
		return answer{silence: "the answer that namenode-ext relayed does not count: " + plain.Remote(err.Error())}
	}
	x.report.ProofBytes += int64(cpdp.CommitmentSize + len(signed.Response))
	if len(signed.Admissions) > 0 {
		return answer{admissions: signed.Admissions}
	}
	response, err := cpdp.ParseResponse(signed.Response)
	return answer{verified: err == nil && e.round.VerifyShare(place, response) == nil}
}
