package auditor

import (
	"slices"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/catalog"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/report"
	"github.com/holdfast/holdfast/internal/survey"
)

// chooser says which fragments of a block to challenge: none, the given positions, or with nil
// positions all. It is asked again if the manifest changes during the audit.
type chooser func(b *indexhash.Block) (positions []uint32, chosen bool)

func everyFragment(*indexhash.Block) ([]uint32, bool)       { return nil, true }
func unconfirmedBlocks(b *indexhash.Block) ([]uint32, bool) { return nil, !b.Confirmed && !b.Compared }

// theseBlocks chooses whole blocks by id.
func theseBlocks(ids map[int64]bool) chooser {
	return func(b *indexhash.Block) ([]uint32, bool) { return nil, ids[b.ID] }
}

// chooseRanks chooses fragments by their ascending ranks in the file.
func chooseRanks(m *indexhash.Manifest, ranks []int) chooser {
	byBlock := map[int64][]uint32{}
	first := 0
	for i := range m.Blocks {
		b := &m.Blocks[i]
		end := first + b.Table.Count()
		for ; len(ranks) > 0 && ranks[0] < end; ranks = ranks[1:] {
			byBlock[b.ID] = append(byBlock[b.ID], uint32(ranks[0]-first))
		}
		first = end
	}
	return func(b *indexhash.Block) ([]uint32, bool) {
		n, _ := slices.BinarySearch(byBlock[b.ID], uint32(b.Table.Count()))
		return byBlock[b.ID][:n], n > 0
	}
}

// blockKey names one block, or one erasure-coded group, of one protected file.
type blockKey struct {
	File  catalog.Key
	Block int64
}

// subject is one file under examination, as last seen.
type subject struct {
	survey.Pair
	choose chooser
	// only, if set, picks the replicas to ask for. Nothing is then concluded from their number.
	only func(hdfs.Location) bool
	// hidden adds replicas, by block id, that the NameNode has stopped listing because they were reported.
	hidden map[int64][]hdfs.Location
	// widened holds the erasure-coded groups that are taken in full, whatever was chosen, to count their good parts.
	widened map[int64]bool
	targets []*target
	// trouble is what is wrong with the vault's file that this one stands for.
	trouble report.Finding
}

// finding returns the finding about the file as a whole, if there is one.
func (s *subject) finding() (report.Finding, bool) {
	if finding, found := judgeFile(s.Pair); found {
		return finding, true
	}
	return s.trouble, s.trouble.Verdict != ""
}

// target is a chosen block that the NameNode still has as the owner signed it.
type target struct {
	block     *indexhash.Block
	digest    indexhash.Digest
	positions []uint32 // nil for all
	live      *hdfs.Block
	// asked is the listed replicas that are challenged, and hidden the others.
	asked, hidden []hdfs.Location
}

// aim works out the targets from the pair.
func (s *subject) aim() {
	if s.targets = nil; s.Live == nil {
		return
	}
	live := map[int64]*hdfs.Block{}
	for i := range s.Live.Blocks {
		live[s.Live.Blocks[i].ID] = &s.Live.Blocks[i]
	}
	for i := range s.Entry.Manifest.Blocks {
		b := &s.Entry.Manifest.Blocks[i]
		positions, chosen := s.choose(b)
		if s.widened[s.Entry.Manifest.Striping.Group(b.ID)] {
			positions, chosen = nil, true
		}
		if !chosen || live[b.ID] == nil || !survey.Same(&b.BlockRecord, live[b.ID]) {
			continue
		}
		t := &target{block: b, positions: positions, live: live[b.ID]}
		t.asked = slices.DeleteFunc(slices.Clone(t.live.Locations), func(at hdfs.Location) bool { return s.only != nil && !s.only(at) })
		t.hidden = slices.DeleteFunc(slices.Clone(s.hidden[b.ID]), func(at hdfs.Location) bool { return holds(t.live.Locations, at.UUID) })
		if s.only == nil || len(t.asked) > 0 {
			t.digest, s.targets = b.Digest(), append(s.targets, t)
		}
	}
}

func holds(locations []hdfs.Location, node string) bool {
	return slices.ContainsFunc(locations, func(at hdfs.Location) bool { return at.UUID == node })
}

// count returns the number of chosen fragments.
func (t *target) count() int {
	if t.positions == nil {
		return t.block.Table.Count()
	}
	return len(t.positions)
}

// size returns the number of chosen bytes, or a little more.
func (t *target) size() int64 {
	return min(t.block.Table.Length(), int64(t.count())*int64(t.block.Table[0].FragmentSize))
}

// probe is one replica of a target.
type probe struct {
	*target
	at hdfs.Location
}

// replicaKey names a replica in one generation. An outcome is kept under it, so it stops counting
// once the block moves on or the node stops holding it.
type replicaKey struct {
	record indexhash.Digest
	node   string
}

func (p probe) key() replicaKey { return replicaKey{p.digest, p.at.UUID} }

func (s *subject) probes() (probes []probe) {
	for _, t := range s.targets {
		for _, at := range slices.Concat(t.asked, t.hidden) {
			probes = append(probes, probe{t, at})
		}
	}
	return probes
}

// theseGroups chooses whole groups by id.
func theseGroups(s *subject, ids map[int64]bool) chooser {
	striping := s.Entry.Manifest.Striping
	return func(b *indexhash.Block) ([]uint32, bool) { return nil, ids[striping.Group(b.ID)] }
}
