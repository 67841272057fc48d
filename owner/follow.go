package owner

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdfast/holdfast/internal/daemon"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/report"
	"github.com/holdfast/holdfast/internal/usage"
	"github.com/holdfast/holdfast/internal/wire"
)

const (
	hintInterval = 500 * time.Millisecond
	// maxHints bounds the paths of one pass. With more, the whole trees are walked.
	maxHints = 20_000
	// A path that failed is tried again after firstRetry, then ever more rarely.
	firstRetry = 2 * time.Second
	lastRetry  = 10 * time.Minute
	// compactInterval is how often a busy follower asks whether a compaction is due.
	compactInterval = time.Minute
)

// Following is what Follow needs.
type Following struct {
	Request
	Extension *wire.Extension
	Daemon    *daemon.Daemon
	// RescanInterval is the time between full walks, which find what the hints left out.
	RescanInterval time.Duration
}

type retry struct {
	due   time.Time
	pause time.Duration
}

// follower protects files as they close. namenode-ext only tells it where to look.
type follower struct {
	*Owner
	Following
	cursor            []byte
	waiting           map[string]retry
	walked, compacted time.Time
	files             *prometheus.CounterVec
	read              prometheus.Counter
	succeeded         prometheus.Gauge
}

// Follow keeps the paths protected until ctx ends.
func (o *Owner) Follow(ctx context.Context, c Following) error {
	d := c.Daemon
	f := &follower{
		Owner: o, Following: c, waiting: map[string]retry{},
		files: d.Counter("holdfast_owner_files_total", "Files handled, by what was done.", "action", "protected", "updated", "released", "skipped"),
		read:  d.Metrics.NewCounter(prometheus.CounterOpts{Name: "holdfast_owner_read_bytes_total", Help: "Bytes read for tagging."}),
		succeeded: d.Metrics.NewGauge(prometheus.GaugeOpts{
			Name: "holdfast_owner_last_success_timestamp_seconds", Help: "When the journal was last brought up to date.",
		}),
	}
	return d.Run(ctx, nil, f.run)
}

func (f *follower) run(ctx context.Context) error {
	declared := false
	for {
		var err error
		if !declared {
			if err = f.declare(ctx, f.Request, true); usage.Is(err) {
				return err
			}
			declared = err == nil
		}
		if declared {
			err = f.step(ctx)
		}
		if ctx.Err() != nil {
			return nil
		}
		pause := firstRetry
		if f.Daemon.SetReady(err); err == nil {
			f.succeeded.SetToCurrentTime()
			pause = hintInterval
		}
		if err := hdfs.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

func (f *follower) step(ctx context.Context) error {
	hintErr := f.collectHints(ctx)
	var paths []string
	for path, r := range f.waiting {
		if !time.Now().Before(r.due) {
			paths = append(paths, path)
		}
	}
	due := paths
	walk := time.Since(f.walked) > f.RescanInterval || len(paths) > maxHints
	if walk {
		paths, f.walked = f.Paths, time.Now()
	}
	if len(paths) == 0 {
		return hintErr
	}
	summary, later, err := f.reconcile(ctx, f.Request, paths, true)
	f.account(summary)
	if err != nil {
		later = append(later, paths...)
	}
	f.reschedule(due, later, err != nil)
	if err != nil {
		return err
	}
	// A policy on the command line is one act of the owner's, not a standing leave to thaw.
	f.Policy = 0
	if time.Since(f.compacted) > compactInterval {
		f.compacted, err = time.Now(), f.compactIfDue(ctx)
	}
	return errors.Join(err, hintErr)
}

func (f *follower) reschedule(done, later []string, failed bool) {
	next := map[string]retry{}
	for _, path := range later {
		pause := min(max(2*f.waiting[path].pause, firstRetry), lastRetry)
		if failed {
			pause = firstRetry // the trouble is not with the file
		}
		next[path] = retry{time.Now().Add(pause), pause}
	}
	for _, path := range done {
		delete(f.waiting, path)
	}
	maps.Copy(f.waiting, next)
}

// collectHints notes the paths that have drifted since the last call, as far as they are ours.
func (f *follower) collectHints(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*wire.QuickTimeout)
	defer cancel()
	for more := true; more; {
		reply, err := f.Extension.Drift(ctx, &wire.DriftRequest{Paths: f.Paths, Cursor: f.cursor})
		if err != nil {
			return f.Extension.Explain(err)
		}
		for _, file := range reply.Files {
			for _, hint := range []string{file.Path, file.CurrentPath} {
				if path, err := f.FS.Resolve(hint); err == nil && hdfs.WithinAny(path, f.Paths) && len(f.waiting) <= 2*maxHints {
					f.waiting[path] = retry{}
				}
			}
		}
		f.cursor, more = reply.Cursor, reply.More
	}
	return nil
}

func (f *follower) account(s *Summary) {
	for action, n := range map[string]int64{"protected": s.Protected, "updated": s.Updated, "released": s.Released, "skipped": s.Skipped.Files} {
		f.files.WithLabelValues(action).Add(float64(n))
	}
	if f.read.Add(float64(s.BytesRead)); s.Protected+s.Updated+s.Released+s.Confirmed > 0 {
		f.Log.Info("journal updated", "protected", s.Protected, "updated", s.Updated, "released", s.Released,
			"bytes_read", s.BytesRead, "blocks_confirmed", s.Confirmed, "fragments_unchecked", s.Unchecked)
	}
	for _, u := range slices.DeleteFunc(s.Skipped.List, func(u report.Unprotected) bool { return u.Reason == "open" }) {
		f.Log.Warn("not protected", "path", plain.Path(u.Path), "reason", u.Reason)
	}
	for _, finding := range s.Findings {
		f.Log.Warn(string(finding.Verdict), "path", plain.Path(finding.Path), "block", finding.Block, "datanode", finding.DataNode, "detail", finding.Detail)
	}
}
