package wire

import (
	"context"
	"time"

	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/report"
)

// Drifted is what namenode-ext says now of some files.
type Drifted struct {
	Changed     []*DriftResponse_File
	Unprotected report.Gaps
	// Stale says why changes may be missing.
	Stale string
}

// Drifted asks about the files at or below the paths, for up to about limit changed ones.
func (e *Extension) Drifted(ctx context.Context, paths []string, limit int) (d Drifted, err error) {
	gaps := &d.Unprotected
	ctx, cancel := context.WithTimeout(ctx, 3*QuickTimeout)
	defer cancel()
	request := &DriftRequest{Paths: paths, Fresh: true}
	for more := true; more && len(d.Changed) < limit; {
		request.UnprotectedLimit = new(uint32(report.MaxUnprotected - len(gaps.List)))
		reply, err := e.Drift(ctx, request)
		if err != nil {
			return Drifted{}, err
		}
		for _, file := range reply.Files {
			if len(file.FileId) > 0 {
				d.Changed = append(d.Changed, file)
			} else if len(gaps.List) < report.MaxUnprotected {
				gaps.List = append(gaps.List, report.Unprotected{
					Path: file.Path, Reason: file.Reason, Bytes: file.Length, Modified: time.UnixMilli(file.ModifiedMs),
				})
			}
		}
		gaps.Files, gaps.Bytes = gaps.Files+reply.UnprotectedFiles, gaps.Bytes+reply.UnprotectedBytes
		request.Cursor, request.Fresh, more, d.Stale = reply.Cursor, false, reply.More, plain.Remote(reply.Stale)
	}
	return d, nil
}
