// Package auditor challenges the cluster and judges the answers. It holds no secret of the owner's.
//
// It samples from its own copy of the journal and asks the NameNode itself where replicas lie, so
// namenode-ext can delay a verdict but not change one. It gives no pass without a verified proof, and
// no blame without the node's signed answer, a second look at the NameNode and a check of the tags.
package auditor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	mathrand "math/rand/v2"
	"slices"
	"time"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/catalog"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/home"
	"github.com/holdfast/holdfast/internal/journal"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/report"
	"github.com/holdfast/holdfast/internal/survey"
	"github.com/holdfast/holdfast/internal/usage"
	"github.com/holdfast/holdfast/internal/wire"
)

// Auditor is a verifier. It is safe for concurrent use.
type Auditor struct {
	Home      *home.Home
	FS        *hdfs.Client
	Journal   *journal.Journal
	Extension *wire.Extension
	// RoundTimeout bounds the wait for one round's answers.
	RoundTimeout time.Duration
}

// Request says what to audit.
type Request struct {
	// Paths limits the audit. None means everything.
	Paths []string
	// Full challenges every slot, with signed answers. Otherwise Sample fragments are drawn.
	Full   bool
	Sample int
	// PerNode asks for signed answers in a sampled audit too.
	PerNode bool
}

// Audit runs one audit. After an error the report still holds what was found until then.
func (a *Auditor) Audit(ctx context.Context, request Request) (*report.Audit, error) {
	x := a.newExamination(request.PerNode || request.Full)
	x.scrub = request.Full
	err := x.audit(ctx, request)
	return x.finish(err), err
}

func (x *examination) audit(ctx context.Context, request Request) error {
	problems, err := x.Journal.Sync(ctx)
	if err != nil {
		return err
	}
	if request.Full && len(request.Paths) == 0 && len(problems) == 0 {
		if problems, err = x.Journal.Scrub(ctx); err != nil {
			return err
		}
	}
	for _, problem := range problems {
		x.report.Add(report.Finding{Path: problem.Path, Verdict: report.Unverifiable, Detail: plain.Line(problem.Cause.Error())})
	}
	empty, err := x.checkPaths(ctx, request.Paths)
	if err != nil && len(problems) == 0 {
		return err
	}
	if request.Full {
		err = x.walk(ctx, request.Paths)
	} else {
		err = x.sample(ctx, request.Paths, request.Sample)
	}
	if err == nil {
		err = x.flush(ctx)
	}
	if err == nil && len(problems) == 0 {
		err = x.checkCoverage(empty)
	}
	return err
}

// checkPaths refuses a path that neither the journal nor the NameNode knows, and returns those
// under which the journal has nothing.
func (a *Auditor) checkPaths(ctx context.Context, paths []string) (empty []string, err error) {
	for _, path := range paths {
		totals, err := a.Journal.Catalog.Totals(path)
		if err != nil {
			return nil, err
		}
		if totals.Files > 0 {
			continue
		}
		if _, err := a.FS.Stat(ctx, path); errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
			return nil, usage.Error(err)
		} else if err != nil {
			return nil, err
		}
		empty = append(empty, path)
	}
	return empty, nil
}

func (x *examination) checkCoverage(empty []string) error {
	switch {
	case len(empty) > 0:
		return fmt.Errorf("nothing is protected at %[1]s; run holdfast protect %[1]s", plain.Path(empty[0]))
	case x.report.Slots > 0 || len(x.report.Findings) > 0:
		return nil
	}
	if totals, err := x.Journal.Catalog.Totals(); err != nil || totals.Files > 0 {
		return errors.Join(err, errors.New("there is nothing to prove: the protected files are empty"))
	}
	return errors.New("nothing is protected; run holdfast protect PATH from the owner's home")
}

// walk queues every file in full.
func (x *examination) walk(ctx context.Context, paths []string) error {
	rules, err := survey.LoadRules(x.Journal)
	if err != nil {
		return err
	}
	s := survey.Survey{FS: x.FS, Catalog: x.Journal.Catalog, Rules: rules, Visit: func(p survey.Pair) error {
		if p.Entry == nil {
			x.report.Unprotected.Add(p.Unprotected())
			return nil
		}
		return x.add(ctx, &subject{Pair: p, choose: everyFragment})
	}}
	return s.Run(ctx, paths)
}

// secureRandom returns a source that no prover can predict.
func secureRandom() *mathrand.ChaCha8 {
	var seed [32]byte
	_, _ = rand.Read(seed[:]) // never fails: it ends the program first
	return mathrand.NewChaCha8(seed)
}

// sample queues the drawn fragments, and the files that namenode-ext says have changed.
func (x *examination) sample(ctx context.Context, paths []string, size int) error {
	picks, err := x.Journal.Catalog.Pick(paths, func(total int64) []int64 { return cpdp.Sample(secureRandom(), total, size) })
	if err != nil {
		return err
	}
	ranks := map[catalog.Key][]int{}
	var keys []catalog.Key
	for _, pick := range picks {
		ranks[pick.Key], keys = pick.Ranks, append(keys, pick.Key)
	}
	drifted, err := x.drift(ctx, paths)
	if err != nil && len(picks) > 0 {
		return err
	}
	keys = append(keys, slices.DeleteFunc(drifted, func(key catalog.Key) bool { return ranks[key] != nil })...)
	return x.addKeys(ctx, keys, func(m *indexhash.Manifest) chooser { return chooseRanks(m, ranks[catalog.KeyOf(m)]) })
}

// maxHints bounds the changed files that one sampled audit follows up.
const maxHints = 2000

// drift collects namenode-ext's hints. Each one is checked at the NameNode before it counts.
func (x *examination) drift(ctx context.Context, paths []string) (keys []catalog.Key, err error) {
	var gaps report.Gaps
	err = x.persist(ctx, func() (err error) {
		var changed []*wire.DriftResponse_File
		changed, gaps, err = x.Extension.Drifted(ctx, paths, maxHints)
		seen := map[catalog.Key]bool{}
		keys = nil
		for _, file := range changed {
			key := catalog.Key{Inode: file.Inode}
			if copy(key.File[:], file.FileId); !seen[key] {
				seen[key], keys = true, append(keys, key)
			}
		}
		return err
	})
	x.report.Unprotected = gaps
	return keys, err
}

// Confirm proves the unconfirmed blocks of the files in full. It returns the records of those that
// passed, signed, on as many nodes as their replication factor.
func (a *Auditor) Confirm(ctx context.Context, files []catalog.Key) (map[indexhash.Digest]bool, *report.Audit, error) {
	x := a.newExamination(true)
	passed := map[indexhash.Digest]bool{}
	x.judged = func(s *subject, blocks []judgedBlock) {
		for _, b := range blocks {
			if len(b.passed) >= b.required {
				passed[b.digest] = true
			}
		}
	}
	// What the owner has just signed may have changed again already. That is for the next pass.
	x.blocksOnly = true
	err := x.addKeys(ctx, files, func(*indexhash.Manifest) chooser { return unconfirmedBlocks })
	if err == nil {
		err = x.flush(ctx)
	}
	return passed, x.finish(err), err
}
