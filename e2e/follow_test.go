package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/holdfast/holdfast/auditor"
	"github.com/holdfast/holdfast/internal/report"
	"github.com/holdfast/holdfast/internal/wire"
)

func (d *deployment) follow(args ...string) *process {
	return d.owner(append([]string{"protect", "--follow", d.root}, args...)...).ready()
}

// caughtUp waits until exactly so many files are protected and confirmed, and none has changed.
func (d *deployment) caughtUp(files int) (s auditor.Status) {
	d.t.Helper()
	eventually(d.t, fmt.Sprint(files, " files are protected"), func() bool {
		s = decode[auditor.Status](d.auditor("status", "--json").exits(0))
		return s.Files == int64(files) && s.Unconfirmed == 0 && len(s.Changed) == 0 &&
			!slices.ContainsFunc(s.Unprotected.List, func(u report.Unprotected) bool { return u.Reason == "new" })
	})
	return s
}

func TestFollow(t *testing.T) {
	t.Parallel()
	for _, user := range []string{"superuser", "ordinary user"} {
		d := enrollAll(t, shared)
		if user != "superuser" {
			check(t, d.fs.MkdirAll(context.Background(), d.root+"-journal", 0o700))
			check(t, d.lib.Chown(d.root+"-journal", "alice", ""))
			d.env = append(d.env, "HADOOP_USER_NAME=alice", "HOLDFAST_JOURNAL_DIR="+d.root+"-journal", "HOLDFAST_POLL_INTERVAL=200ms")
		}
		d.startAll().ext.says(map[bool]string{true: "following the edit log", false: "polling listings instead"}[user == "superuser"])
		d.file("before.orc", 100)
		follower := d.follow("--include", "*.orc", "--exclude", "scratch")
		d.caughtUp(1)

		for _, name := range []string{"skip.txt", "scratch/a.orc", ".Trash/a.orc", "job/_temporary/a.orc", "b.orc._COPYING_", "job/c.orc"} {
			d.file(name, 100)
		}
		d.caughtUp(2)
		check(t, d.lib.Rename(d.path("b.orc._COPYING_"), d.path("b.orc")))
		check(t, d.lib.Rename(d.path("job/_temporary"), d.path("job/out")))
		d.appendTo(t, d.path("before.orc"), content(1, 50))
		d.caughtUp(4)

		// Whoever closes a file, or recovers its lease, gets it protected.
		w := must(d.lib.Create(d.path("open.orc")))
		must(w.Write(content(2, 100)))
		check(t, w.Hsync())
		if s := d.caughtUp(4); s.Unprotected.Files != 1 {
			t.Errorf("%+v", s.Unprotected)
		}
		d.recoverLease(t, d.path("open.orc"))
		d.caughtUp(5)

		// Other commands work on the same home meanwhile, and what they forget stays forgotten.
		d.owner("forget", d.path("b.orc")).exits(0)
		check(t, d.lib.RemoveAll(d.path("job")))
		if s := d.caughtUp(2); s.Unprotected.List[0].Reason != "forgotten" {
			t.Errorf("%+v", s.Unprotected)
		}
		d.owner("audit", "--full").exits(0)
		if got := follower.metric("holdfast_owner_read_bytes_total"); got != 5*100+150 {
			t.Errorf("as %s, the follower read %v bytes", user, got)
		}
		follower.signal(syscall.SIGTERM)
		follower.exits(0)
	}
}

func TestInventedEventsChangeNothing(t *testing.T) {
	t.Parallel()
	d := deploy(t)
	f := d.file("f", 3000)
	outside := d.write(t, d.root+"-outside/f", content(1, 10))
	d.protect(0)
	packs := len(d.journalFiles(".pack"))
	bad := d.replica(t, f, 0, 0).flip(t, 0)

	l, told := d.startLiar(), make(chan bool, 1000)
	l.tell(lie{drift: func(r *wire.DriftResponse) {
		r.Files = []*wire.DriftResponse_File{
			{Path: f.Path, Inode: f.Inode, FileId: make([]byte, 16), Reason: "deleted or overwritten"},
			{Path: f.Path, CurrentPath: outside.Path, Reason: "content changed", Length: 10, GenStamp: 1 << 40},
			{Path: outside.Path, Reason: "new"},
			{Path: d.root + "/../" + outside.Path, Reason: "new"},
			{Path: d.path("phantom"), Reason: "new"},
		}
		told <- true
	}})
	follower := d.follow("--server", l.address)
	for range 4 {
		<-told
	}
	follower.kill()
	if now := len(d.journalFiles(".pack")); now != packs {
		t.Errorf("the journal went from %d packs to %d", packs, now)
	}
	wantFindings(t, d.audit(1, "--server", l.address).Findings, bad.is(report.Corrupt))
}

func TestCursorIsSavedAndAGapIsNoticed(t *testing.T) {
	c := ownCluster(t, 1, "dfs.replication=1")
	d := enrollAll(t, c).startAll()
	for _, name := range []string{"a", "b", "c"} {
		d.file(name, 100)
	}
	d.protect(0)
	drifted := func() int {
		return len(must(d.client().Drift(context.Background(), &wire.DriftRequest{Fresh: true})).Files)
	}
	rescans := func(cause string) float64 { return d.ext.metric(`holdfast_ext_rescans_total{cause="` + cause + `"}`) }
	if drifted() != 0 {
		t.Fatal("files have drifted")
	}
	d.ext.kill()
	check(t, d.lib.Remove(d.path("a")))
	if d.startExt().ready(); drifted() != 1 || rescans("start")+rescans("gap") != 0 {
		t.Errorf("after a restart: %d files, %v rescans", drifted(), rescans("start")+rescans("gap"))
	}

	d.ext.kill()
	check(t, d.lib.Remove(d.path("b")))
	for _, args := range [][]string{{"-safemode", "enter"}, {"-saveNamespace"}, {"-safemode", "leave"}} {
		d.hadoop(t, append([]string{"dfsadmin"}, args...)...)
	}
	// The image covers these now. A NameNode purges them only when another one uploads a checkpoint.
	for _, edits := range must(filepath.Glob(c.dir + "/namenode/data/current/edits_0*")) {
		check(t, os.Remove(edits))
	}
	if d.startExt().ready(); drifted() != 2 || rescans("gap") != 1 {
		t.Errorf("after the log was purged: %d files, %v rescans", drifted(), rescans("gap"))
	}
}

func TestStaleExtensionIsNoPass(t *testing.T) {
	t.Parallel()
	d := deploy(t)
	d.file("f", 100)
	d.protect(0)
	d.ext.kill()
	d.startExt("--hadoop-user", "alice").logged("not ready") // who may not read the journal
	d.auditor("audit").exits(3).says("namenode-ext is not up to date")
	d.audit(0, "--full")
}
