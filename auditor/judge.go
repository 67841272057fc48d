package auditor

import (
	"fmt"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/cloud"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/report"
	"github.com/holdfast/holdfast/internal/survey"
	"github.com/holdfast/holdfast/internal/wire"
)

// result is what came of asking for one replica. The zero value means that it has not been asked.
type result int

const (
	unasked result = iota
	passed
	// These rest on the node's signed answer.
	failed
	wrongLength
	absent
	unreadable
	volumeAway
	noTags
	// silent covers every way of not giving a signed answer to the question that was put.
	silent
	// keyless is not asked for, because the auditor lacks the secret to check the answer.
	keyless
)

type outcome struct {
	result result
	detail string
	// again is set on the second asking, which comes after the NameNode has had time to catch up.
	again bool
	// weak marks a pass under EIVS.
	weak bool
	// testimony is the signed answer behind a failure or an admission.
	testimony *wire.Testimony
}

// bad reports whether the node's own word is that the replica is wrong or gone.
func (o outcome) bad() bool {
	return o.result == failed || o.result == wrongLength || o.result == absent && o.again
}

// facts is what a judgement rests on. The subject's view must be younger than the outcomes.
type facts struct {
	outcomes map[replicaKey]outcome
	// badTags holds why a block's stored tags failed their check.
	badTags map[indexhash.TagsRef]error
	// safeMode holds the clouds whose locations cannot be trusted.
	safeMode map[string]bool
}

// judgedBlock is the result for one target.
type judgedBlock struct {
	*target
	// required is how many replicas the manifest asks for.
	required int
	passed   []hdfs.Location
	weak     bool
	// blamed holds the listed replicas with a verdict of damage, and stillBad the hidden ones that fail.
	blamed, stillBad []hdfs.Location
	findings         []report.Finding
}

// judgeFile returns the finding about a file as a whole, if there is one.
func judgeFile(p survey.Pair) (finding report.Finding, found bool) {
	m := p.Entry.Manifest
	finding = report.Finding{Path: m.Path, Verdict: report.Changed, Copy: int(m.PartOf.Copy)}
	if finding.Cloud, _ = hdfs.Split(m.Path); len(m.Blocks) > 0 {
		finding.Cloud = m.Blocks[0].Cloud
	}
	switch {
	case cloud.IsDown(p.Denied):
		finding.Verdict, finding.Detail, finding.Replicas = report.Unreachable, p.Denied.Error(), 1
	case p.Denied != nil:
		finding.Verdict, finding.Detail = report.Unreachable, p.Denied.Error()
	case m.Policy == indexhash.Frozen && survey.Change(m, p.Live) != "":
		finding.Verdict, finding.Detail = report.Missing, "frozen, but "+survey.Change(m, p.Live)
	default:
		finding.Detail = survey.Drift(m, p.Live)
	}
	return finding, finding.Detail != ""
}

func (f facts) judgeBlock(s *subject, t *target) judgedBlock {
	// A lowered replication factor is a finding about the file, not about each of its blocks.
	j := judgedBlock{target: t, required: int(s.Entry.Manifest.Replication)}
	wanted := min(j.required, s.Live.Replication)
	about := report.Finding{Path: s.Live.Path, Block: t.block.Name(), Cloud: t.block.Cloud, Copy: int(s.Entry.Manifest.PartOf.Copy)}
	add := func(finding report.Finding, verdict report.Verdict, detail string) {
		finding.Verdict, finding.Detail = verdict, detail
		j.findings = append(j.findings, finding)
	}
	serving := 0
	for _, at := range t.asked {
		if o := f.outcomes[probe{t, at}.key()]; o.result == keyless {
			add(about, report.Unverifiable, o.detail)
			return j
		} else if o.result == passed {
			if j.passed, j.weak = append(j.passed, at), o.weak; at.InService {
				serving++
			}
		}
	}
	if err := f.badTags[t.block.Tags]; err != nil {
		add(about, report.Unverifiable, "its tags cannot be had: "+err.Error())
		return j
	}
	for _, at := range t.hidden {
		if f.outcomes[probe{t, at}.key()].bad() {
			j.stillBad = append(j.stillBad, at)
		}
	}
	for _, at := range t.asked {
		o := f.outcomes[probe{t, at}.key()]
		// The NameNode goes on listing a surplus replica for a while after it has had it deleted.
		if o.result == passed || o.result == absent && serving >= s.Live.Replication {
			continue
		}
		finding := about
		finding.DataNode, finding.Host, finding.Volume = at.UUID, at.Host, at.StorageID
		verdict, detail := judgeReplica(o, t.block.Confirmed)
		switch {
		case verdict.Damage():
			j.blamed = append(j.blamed, at)
		case o.result == volumeAway:
			finding.Replicas = 1
		case o.result == silent || o.result == noTags:
			finding.Replicas, finding.Volume = 1, ""
		}
		add(finding, verdict, detail)
	}
	switch listed := len(t.live.Locations); {
	case s.only != nil:
	case listed < wanted && f.safeMode[t.live.Cloud]:
		about.Replicas = wanted - listed
		add(about, report.Unreachable, "the NameNode is in safe mode and does not know all replicas yet")
		return j
	case listed == 0:
		add(about, report.Missing, "the NameNode knows no replica")
	case listed < wanted:
		add(about, report.Unreachable, fmt.Sprintf("the NameNode lists %d of %d replicas", listed, wanted))
	}
	return j
}

// judgedGroup is the result for a replicated block, or for the chosen parts of an erasure-coded group.
type judgedGroup struct {
	id     int64
	blocks []judgedBlock
	// Of the group's total parts, needed can rebuild the rest and good have passed. A replicated block is
	// one part.
	total, needed, good int
}

func (g judgedGroup) findings() (all []report.Finding) {
	for _, b := range g.blocks {
		all = append(all, b.findings...)
	}
	return all
}

// judge returns the results for a file's targets.
func (f facts) judge(s *subject) (groups []judgedGroup) {
	if len(s.targets) == 0 {
		return nil
	}
	striping := s.Entry.Manifest.Striping
	live := map[int64][]hdfs.Block{}
	for _, parts := range hdfs.Groups(striping, s.Live.Blocks, func(b hdfs.Block) int64 { return b.ID }) {
		live[striping.Group(parts[0].ID)] = parts
	}
	for _, targets := range hdfs.Groups(striping, s.targets, func(t *target) int64 { return t.block.ID }) {
		g := judgedGroup{id: striping.Group(targets[0].block.ID)}
		for _, t := range targets {
			g.blocks = append(g.blocks, f.judgeBlock(s, t))
		}
		g.weigh(striping, live[g.id])
		groups = append(groups, g)
	}
	return groups
}

// weigh counts the group's parts, and tells each finding what is left.
func (g *judgedGroup) weigh(striping indexhash.Striping, live []hdfs.Block) {
	listed := 0
	for _, part := range live {
		if g.total++; !striping.IsParity(part.ID) {
			g.needed++
		}
		listed += min(len(part.Locations), 1)
	}
	hopeful := listed
	for _, b := range g.blocks {
		if g.good += min(len(b.passed), 1); len(b.blamed) > 0 && len(b.blamed) == len(b.live.Locations) {
			hopeful--
		}
	}
	for _, b := range g.blocks {
		for i := range b.findings {
			f := &b.findings[i]
			// A part that no node holds is like one replica too few, while the others can rebuild it.
			if f.Verdict == report.Missing && f.DataNode == "" && listed >= g.needed {
				f.Verdict = report.Unreachable
			}
			// Only the owner can tell whether the vault's other copies make up for one.
			if f.DataLoss = hopeful < g.needed && f.Verdict.Damage() && f.Copy == 0; striping.Striped() {
				f.Part = report.Part{Group: fmt.Sprintf("blk_%d", g.id), Index: striping.Index(b.block.ID), Good: g.good, Needed: g.needed, Total: g.total}
			}
			if f.Verdict == report.Disputed && b.block.Ambiguous {
				f.Detail = "the group's parts disagreed when it was tagged, and its code cannot tell which is wrong"
			}
		}
	}
}

func judgeReplica(o outcome, confirmed bool) (report.Verdict, string) {
	switch o.result {
	case failed, wrongLength:
		if !confirmed {
			return report.Disputed, o.detail + ", and the tags were never confirmed"
		}
		return report.Corrupt, o.detail
	case absent:
		if o.again {
			return report.Missing, o.detail
		}
	case noTags:
		return report.Unreachable, "its agent cannot get tags that are intact: " + o.detail
	case unreadable, volumeAway, silent:
		return report.Unreachable, o.detail
	case unasked, passed, keyless:
	}
	return report.Changed, "the block kept moving while it was audited"
}
