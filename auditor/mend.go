package auditor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/holdfast/holdfast/internal/catalog"
	"github.com/holdfast/holdfast/internal/evidence"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/report"
	"github.com/holdfast/holdfast/internal/survey"
	"github.com/holdfast/holdfast/internal/wire"
)

// blockCase is a block with findings, followed until all its replicas pass.
type blockCase struct {
	blockKey
	Findings []report.Finding
	Since    time.Time
	// Hidden holds the replicas that have been reported. The NameNode does not list them, so their
	// absence from a listing proves nothing.
	Hidden []hdfs.Location
	// Good holds the replicas that passed at the last report. Any other that turns up is a new copy.
	Good []hdfs.Location
	// Note says how the repair stands, or why there is none.
	Note string
	// waiting is set while a new copy can be expected.
	waiting bool
}

func (c *blockCase) damaged() bool {
	return slices.ContainsFunc(c.Findings, func(f report.Finding) bool { return f.Verdict.Damage() })
}

// absorb takes a full examination of the block. A verdict of damage stays until that replica passes,
// or the block is whole without it.
func (c *blockCase) absorb(b judgedBlock) {
	if len(b.findings) == 0 {
		c.Findings = nil
		return
	}
	kept := slices.DeleteFunc(slices.Clone(c.Findings), func(old report.Finding) bool {
		return !old.Verdict.Damage() || old.DataNode == "" || holds(b.passed, old.DataNode) || holds(b.blamed, old.DataNode)
	})
	for i := range kept {
		kept[i].DataLoss = kept[i].DataLoss && len(b.passed) == 0
	}
	// Too few replicas is the same trouble as the damage that is kept.
	c.Findings = append(kept, slices.DeleteFunc(slices.Clone(b.findings), func(f report.Finding) bool {
		return len(kept) > 0 && f.DataNode == "" && f.Verdict == report.Unreachable
	})...)
	c.Hidden = slices.DeleteFunc(c.Hidden, func(at hdfs.Location) bool { return holds(b.live.Locations, at.UUID) })
}

// decideRepair returns the replicas to report, or why there are none.
//
// Replicas that were reported before are reported again while the block is short. The NameNode never
// copies to a node that holds a corrupt replica, and deletes one only when a report finds the block
// with more replicas than it needs.
func decideRepair(b judgedBlock) (bad []hdfs.Location, refusal string) {
	bad = b.blamed
	if len(b.asked)-len(b.blamed) < b.required {
		bad = slices.Concat(bad, b.stillBad)
	}
	switch {
	case slices.ContainsFunc(b.findings, func(f report.Finding) bool { return f.DataLoss }):
		return nil, "data loss: no good replica is left, and nothing is deleted"
	case len(bad) == 0:
		return nil, ""
	case !b.block.Confirmed:
		return nil, "not repaired: the tags were never confirmed, so they may be what is wrong"
	case len(b.passed) == 0:
		return nil, "not repaired: no other replica has just passed"
	}
	return bad, ""
}

// Repairs says whether and how fast bad replicas are reported.
type Repairs struct {
	// DryRun goes through every check and reports nothing.
	DryRun bool
	// PerHour caps the replicas reported from this home in any hour.
	PerHour int
}

// mender follows up blocks with findings.
type mender struct {
	*Auditor
	manner manner
	// repairs is nil if nothing is to be reported.
	repairs *Repairs
	// count, if set, is told of each step that is taken.
	count func(step string)
}

// advance proves each case's block in full on every replica, and reports what may be reported. A case
// that is left without findings is closed.
func (m *mender) advance(ctx context.Context, cases []*blockCase) (*report.Audit, error) {
	byKey, blocks, hidden := map[blockKey]*blockCase{}, map[int64]bool{}, map[int64][]hdfs.Location{}
	var keys []catalog.Key
	for _, c := range cases {
		byKey[c.blockKey], blocks[c.Block], hidden[c.Block], keys = c, true, c.Hidden, append(keys, c.File)
	}
	x := m.newExamination(m.manner)
	x.signed, x.scrub, x.blocksOnly = true, true, true
	// A case that no verdict reaches is about a block that has left the journal.
	reached := map[blockKey]bool{}
	var failure error
	x.judged = func(s *subject, judged []judgedBlock) {
		for i := range s.Entry.Manifest.Blocks {
			reached[blockKey{s.Entry.Key(), s.Entry.Manifest.Blocks[i].ID}] = true
		}
		for _, b := range judged {
			if c := byKey[blockKey{s.Entry.Key(), b.block.ID}]; c != nil {
				failure = errors.Join(failure, m.act(ctx, x, c, s, b))
			}
		}
	}
	audit, err := x.finish(ctx, x.addKeys(ctx, distinct(keys), func(s *subject) { s.choose, s.hidden = theseBlocks(blocks), hidden }))
	for _, c := range cases {
		if err == nil && !reached[c.blockKey] {
			c.Findings = nil
		}
	}
	return audit, errors.Join(err, failure)
}

func distinct[T comparable](list []T) []T {
	seen := map[T]bool{}
	return slices.DeleteFunc(list, func(item T) bool {
		again := seen[item]
		seen[item] = true
		return again
	})
}

func (m *mender) act(ctx context.Context, x *examination, c *blockCase, s *subject, b judgedBlock) error {
	reported := len(c.Good) > 0
	c.waiting = false
	if c.absorb(b); len(c.Findings) == 0 {
		if c.Note = ""; reported {
			c.Note = "repaired: the new copy has passed"
			m.step(ctx, x, evidence.StepRepaired, s, b, c.Hidden)
		}
		return nil
	}
	if m.repairs == nil {
		return nil
	}
	bad, refusal := decideRepair(b)
	if len(bad) == 0 {
		if c.Note = refusal; reported && refusal == "" {
			return m.expect(ctx, c, b)
		}
		return nil
	}
	if m.repairs.DryRun {
		c.Note = fmt.Sprintf("would be reported; %s passed", plain.Count(len(b.passed), "other replica"))
		return nil
	}
	if refusal, err := m.report(ctx, x, s, b, bad); refusal != "" || err != nil {
		c.Note = refusal
		return err
	}
	c.Good = b.passed
	for _, at := range b.blamed {
		if !holds(c.Hidden, at.UUID) {
			c.Hidden = append(c.Hidden, at)
		}
	}
	return m.expect(ctx, c, b)
}

// report tells the NameNode, if the block is still exactly what was proved.
func (m *mender) report(ctx context.Context, x *examination, s *subject, b judgedBlock, bad []hdfs.Location) (refusal string, err error) {
	if allowed, err := m.spend(len(b.blamed), m.repairs.PerHour); err != nil || !allowed {
		m.tally("capped")
		return fmt.Sprintf("not repaired yet: the cap of %d repairs an hour is reached", m.repairs.PerHour), err
	}
	if m.step(ctx, x, evidence.StepReported, s, b, bad); x.unlogged != nil {
		return "not repaired: the evidence log cannot be written", x.unlogged
	}
	// A report with an old generation stamp makes the NameNode drop the location at once.
	now, err := m.FS.NewFinder().Find(ctx, s.Live.Inode, s.Live.Path)
	if err != nil {
		return "not repaired: the NameNode could not be asked", err
	}
	i := -1
	if now != nil {
		i = slices.IndexFunc(now.Blocks, func(live hdfs.Block) bool {
			return live.GenStamp == b.live.GenStamp && survey.Same(&b.block.BlockRecord, &live)
		})
	}
	if i < 0 || !sameNodes(now.Blocks[i].Locations, b.live.Locations) {
		return "not repaired yet: the block changed after it was proved", nil
	}
	var replicas []hdfs.Replica
	for _, at := range bad {
		replicas = append(replicas, hdfs.Replica{Block: &now.Blocks[i], At: at})
	}
	if err := m.FS.ReportBad(ctx, replicas); err != nil {
		return "not repaired: the NameNode refused the report", err
	}
	return "", nil
}

func sameNodes(a, b []hdfs.Location) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(at hdfs.Location) bool { return !holds(b, at.UUID) })
}

func (m *mender) tally(step string) {
	if m.count != nil {
		m.count(step)
	}
}

func (m *mender) step(ctx context.Context, x *examination, step string, s *subject, b judgedBlock, bad []hdfs.Location) {
	names := func(locations []hdfs.Location) (uuids []string) {
		for _, at := range locations {
			uuids = append(uuids, at.UUID)
		}
		return uuids
	}
	x.note(ctx, &wire.Statement{Body: &wire.Statement_Repair{Repair: &wire.RepairStep{
		Step: step, Path: s.Live.Path, Block: b.block.Name(), BadDatanodes: names(bad), GoodDatanodes: names(b.passed),
	}}})
	m.tally(step)
	m.Log.Info(step, "path", plain.Path(s.Live.Path), "block", b.block.Name(), "bad", names(bad))
}

// expect notes whether the NameNode has anywhere to put a new copy.
func (m *mender) expect(ctx context.Context, c *blockCase, b judgedBlock) error {
	c.waiting, c.Note = true, "reported; waiting for the NameNode to make a new copy, on a DataNode that holds none"
	nodes, err := m.FS.LiveNodes(ctx)
	if errors.Is(err, fs.ErrPermission) {
		return nil
	}
	// With more replicas than it needs, good and bad together, the NameNode deletes a bad one to make room.
	if err == nil && len(c.Hidden)+len(b.asked)-len(b.blamed) <= b.required && !slices.ContainsFunc(nodes, func(at hdfs.Location) bool {
		return at.InService && !holds(c.Hidden, at.UUID) && !holds(b.asked, at.UUID)
	}) {
		c.waiting, c.Note = false, "reported, but there is no spare DataNode for a new copy; add one"
	}
	return err
}

// grown reports whether the NameNode lists a replica that the case has not seen pass, or has moved on.
func (m *mender) grown(ctx context.Context, c *blockCase) (bool, error) {
	pairs, err := m.look(ctx, []catalog.Key{c.File})
	if err != nil || pairs[0].Live == nil {
		return err == nil, err
	}
	for _, b := range pairs[0].Live.Blocks {
		if b.ID == c.Block {
			return slices.ContainsFunc(b.Locations, func(at hdfs.Location) bool { return !holds(c.Good, at.UUID) }), nil
		}
	}
	return true, nil
}
