package extension

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/internal/daemon"
	"github.com/holdfast/holdfast/internal/wire"
)

// organizer relays a round between a verifier and its provers, and merges their messages.
type organizer struct {
	agents   *registry
	rounds   wire.Rounds[*round]
	calls    *prometheus.CounterVec
	duration prometheus.Histogram
}

type round struct {
	id      []byte
	perNode bool
	// provers has an entry for each share, nil where the node has no open commitment.
	provers []wire.ProverClient
}

func newOrganizer(agents *registry, d *daemon.Daemon) *organizer {
	o := &organizer{
		agents:   agents,
		calls:    d.Counter("holdfast_ext_agent_calls_total", "Calls to agents, by result.", "result", "answered", "silent"),
		duration: d.Histogram("holdfast_ext_round_duration_seconds", "Time from a challenge to the last answer."),
	}
	d.Gauge("holdfast_ext_open_rounds", "Rounds that await a challenge or are being answered.", func() float64 { return float64(o.rounds.Count()) })
	return o
}

func (o *organizer) Register(ctx context.Context, request *wire.RegisterRequest) (*wire.RegisterResponse, error) {
	return new(wire.RegisterResponse), o.agents.register(wire.CallerOf(ctx), request.DatanodeUuid, request.Address)
}

// fanOut runs call for each of n shares at once. It keeps back a tenth of the time that is left, so
// that one silent node does not cost the verifier the others' answers.
func (o *organizer) fanOut(ctx context.Context, n int, call func(context.Context, int) error) (silences []*wire.Silence) {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Until(deadline)*9/10)
		defer cancel()
	}
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = call(ctx, i) })
	}
	wg.Wait()
	for i, err := range errs {
		if err != nil {
			silences = append(silences, &wire.Silence{Share: uint32(i), Reason: wire.Reason(err)})
		}
	}
	o.calls.WithLabelValues("answered").Add(float64(n - len(silences)))
	o.calls.WithLabelValues("silent").Add(float64(len(silences)))
	return silences
}

func (o *organizer) Open(ctx context.Context, request *wire.OpenRequest) (*wire.OpenResponse, error) {
	n := len(request.Shares)
	if n == 0 || n > wire.MaxShares {
		return nil, wire.Invalid(fmt.Errorf("a round takes 1 to %d shares, not %d", wire.MaxShares, n))
	}
	for _, share := range request.Shares {
		if err := share.Validate(); err != nil {
			return nil, wire.Invalid(err)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, wire.QuickTimeout)
	defer cancel()
	r := &round{request.Round, request.PerNode, make([]wire.ProverClient, n)}
	commitments := make([]cpdp.Commitment, n)
	reply := &wire.OpenResponse{Commitments: make([][]byte, n)}
	reply.Silences = o.fanOut(ctx, n, func(ctx context.Context, i int) error {
		prover, err := o.agents.find(ctx, request.Shares[i])
		if err != nil {
			return err
		}
		answer, err := prover.Commit(ctx, &wire.CommitRequest{Round: r.id, Share: request.Shares[i]})
		if err != nil {
			return fmt.Errorf("its agent does not answer: %s", wire.Reason(err))
		}
		if commitments[i], err = cpdp.ParseCommitment(answer.Commitment); err == nil {
			r.provers[i], reply.Commitments[i] = prover, answer.Commitment
		}
		return err
	})
	if len(reply.Silences) == n || len(reply.Silences) > 0 && !r.perNode {
		o.drop(ctx, r)
		return &wire.OpenResponse{Silences: reply.Silences}, nil
	}
	if err := o.rounds.Put(r.id, r); err != nil {
		o.drop(ctx, r)
		return nil, err
	}
	if !r.perNode {
		reply.Commitments = [][]byte{cpdp.MergeCommitments(commitments...).Bytes()}
	}
	return reply, nil
}

// drop frees the masks of a round that will get no challenge. Those that it misses expire.
func (o *organizer) drop(ctx context.Context, r *round) {
	ctx, cancel := context.WithTimeout(ctx, wire.QuickTimeout/20)
	defer cancel()
	var wg sync.WaitGroup
	for _, prover := range r.provers {
		if prover != nil {
			wg.Go(func() { _, _ = prover.Prove(ctx, &wire.ProveRequest{Round: r.id}) })
		}
	}
	wg.Wait()
}

func (o *organizer) Challenge(ctx context.Context, request *wire.ChallengeRequest) (*wire.ChallengeResponse, error) {
	r, done, err := o.rounds.Take(request.Round)
	if err != nil {
		return nil, err
	}
	defer done()
	defer prometheus.NewTimer(o.duration).ObserveDuration()
	answers, responses := make([]*wire.Answer, len(r.provers)), make([]cpdp.Response, len(r.provers))
	silences := o.fanOut(ctx, len(r.provers), func(ctx context.Context, i int) error {
		if answers[i] = new(wire.Answer); r.provers[i] == nil {
			return errors.New("it gave no commitment")
		}
		answer, err := r.provers[i].Prove(ctx, &wire.ProveRequest{Round: r.id, Seed: request.Seed})
		if err != nil {
			return fmt.Errorf("its agent does not answer: %s", wire.Reason(err))
		}
		if answers[i] = answer; !r.perNode && len(answer.Admissions) == 0 {
			responses[i], err = cpdp.ParseResponse(answer.Response)
		}
		return err
	})
	reply := &wire.ChallengeResponse{Silences: silences}
	if r.perNode {
		reply.Answers = answers
	} else if !slices.ContainsFunc(answers, func(a *wire.Answer) bool { return len(a.Response) == 0 }) && len(silences) == 0 {
		if merged, err := cpdp.MergeResponses(responses...); err == nil {
			reply.Response = merged.Bytes()
		}
	}
	return reply, nil
}
