package auditor

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/catalog"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/survey"
)

// scene is a file of one block at replication 3, with one replica for each outcome.
func scene(outcomes ...outcome) (*subject, facts) {
	block := indexhash.Block{Confirmed: true}
	block.ID, block.GenStamp, block.Table = 1, 5, indexhash.Table{{FragmentSize: 10, Length: 25}}
	live := hdfs.Block{ID: 1, GenStamp: 5, Length: 25}
	f := facts{outcomes: map[replicaKey]outcome{}, badTags: map[indexhash.TagsRef]error{}}
	for i, o := range outcomes {
		node := string(rune('a' + i))
		live.Locations = append(live.Locations, hdfs.Location{UUID: node, InService: true})
		f.outcomes[replicaKey{block.Digest(), node}] = o
	}
	return &subject{choose: everyFragment, Pair: survey.Pair{
		Entry: &catalog.Entry{Manifest: &indexhash.Manifest{Path: "/f", Policy: indexhash.Follow, Replication: 3, Blocks: []indexhash.Block{block}}},
		Live:  &hdfs.File{Path: "/f", Replication: 3, Blocks: []hdfs.Block{live}},
	}}, f
}

func TestJudgement(t *testing.T) {
	ok, bad, gone := outcome{result: passed}, outcome{result: failed}, outcome{result: absent, again: true}
	frozen := func(s *subject) { s.Entry.Manifest.Policy = indexhash.Frozen }
	for name, c := range map[string]struct {
		outcomes []outcome
		change   func(*subject, *facts)
		want     string
	}{
		"intact":        {[]outcome{ok, ok, ok}, nil, ""},
		"corrupt":       {[]outcome{ok, bad, {result: wrongLength}}, nil, "b:corrupt c:corrupt"},
		"all bad":       {[]outcome{bad, bad, gone}, nil, "a:corrupt! b:corrupt! c:missing!"},
		"loss unproved": {[]outcome{bad, bad, {result: silent}}, nil, "a:corrupt b:corrupt c:unreachable"},
		"absent once":   {[]outcome{ok, ok, {result: absent}}, nil, "c:changed"},
		"never asked":   {[]outcome{ok, ok, {}}, nil, "c:changed"},
		"excuses":       {[]outcome{{result: noTags}, {result: unreadable}, {result: volumeAway}}, nil, "a:unreachable b:unreachable c:unreachable"},
		"surplus gone":  {[]outcome{ok, ok, ok, gone}, nil, ""},
		"surplus bad":   {[]outcome{ok, ok, ok, bad}, nil, "d:corrupt"},
		"too few":       {[]outcome{ok, ok}, nil, ":unreachable"},
		"none":          {nil, nil, ":missing!"},
		"safe mode":     {nil, func(_ *subject, f *facts) { f.safeMode = map[string]bool{"": true} }, ":unreachable"},
		"no secret":     {[]outcome{{result: keyless}, {result: keyless}}, nil, ":unverifiable"},
		"vault copy":    {[]outcome{bad, bad, bad}, func(s *subject, _ *facts) { s.Entry.Manifest.PartOf.Copy = 1 }, "a:corrupt b:corrupt c:corrupt"},
		"unconfirmed":   {[]outcome{ok, bad, gone}, func(s *subject, _ *facts) { s.Entry.Manifest.Blocks[0].Confirmed = false }, "b:disputed c:missing"},
		"bad tags":      {[]outcome{bad, bad, bad}, func(_ *subject, f *facts) { f.badTags[indexhash.TagsRef{}] = errors.New("x") }, ":unverifiable"},
		"moved on":      {[]outcome{bad, bad, bad}, func(s *subject, _ *facts) { s.Live.Blocks[0].GenStamp++ }, ":changed"},
		"deleted":       {[]outcome{gone, gone, gone}, func(s *subject, _ *facts) { s.Live = nil }, ":changed"},
		"renamed":       {[]outcome{ok, ok, bad}, func(s *subject, _ *facts) { s.Live.Path = "/g" }, ":changed c:corrupt"},
		"thinned":       {[]outcome{ok}, func(s *subject, _ *facts) { s.Live.Replication = 1 }, ":changed"},
		"frozen gone":   {nil, func(s *subject, _ *facts) { frozen(s); s.Live = nil }, ":missing"},
		"frozen denied": {nil, func(s *subject, _ *facts) { frozen(s); s.Live, s.Denied = nil, errors.New("no") }, ":unreachable"},
		"frozen partly": {[]outcome{ok, ok, ok}, func(s *subject, _ *facts) { frozen(s); s.Entry.Manifest.Partial = true }, ":changed"},
		"only a retired node makes up the count": {
			[]outcome{ok, ok, ok, gone}, func(s *subject, _ *facts) { s.Live.Blocks[0].Locations[0].InService = false }, "d:missing",
		},
	} {
		s, f := scene(c.outcomes...)
		if c.change != nil {
			c.change(s, &f)
		}
		var got []string
		if finding, found := judgeFile(s.Pair); found {
			got = append(got, ":"+string(finding.Verdict))
		}
		s.aim()
		for _, g := range f.judge(s) {
			for _, finding := range g.findings() {
				got = append(got, fmt.Sprint(finding.DataNode, ":", finding.Verdict, map[bool]string{true: "!"}[finding.DataLoss]))
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestChooseRanks(t *testing.T) {
	m := &indexhash.Manifest{Blocks: make([]indexhash.Block, 3)}
	for i := range m.Blocks {
		m.Blocks[i].ID, m.Blocks[i].Table = int64(i), indexhash.Table{{FragmentSize: 1, Length: 4}}
	}
	choose := chooseRanks(m, []int{0, 3, 8, 11})
	m.Blocks[2].Table[0].Length = 2 // truncated since
	for i, want := range [][]uint32{{0, 3}, nil, {0}} {
		if got, chosen := choose(&m.Blocks[i]); !slices.Equal(got, want) || chosen != (want != nil) {
			t.Errorf("block %d: %v, %v", i, got, chosen)
		}
	}
}
