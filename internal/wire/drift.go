package wire

import (
	"context"
	"time"

	"github.com/holdfast/holdfast/internal/report"
)

// Drifted returns what namenode-ext says now of the files at or below the paths: up to about limit
// protected files that have changed, and the unprotected ones.
func (e *Extension) Drifted(ctx context.Context, paths []string, limit int) (changed []*DriftResponse_File, gaps report.Gaps, err error) {
	ctx, cancel := context.WithTimeout(ctx, 3*QuickTimeout)
	defer cancel()
	request := &DriftRequest{Paths: paths, Fresh: true}
	for more := true; more && len(changed) < limit; {
		request.UnprotectedLimit = new(uint32(report.MaxUnprotected - len(gaps.List)))
		reply, err := e.Drift(ctx, request)
		if err != nil {
			return nil, report.Gaps{}, err
		}
		for _, file := range reply.Files {
			if len(file.FileId) > 0 {
				changed = append(changed, file)
			} else if len(gaps.List) < report.MaxUnprotected {
				gaps.List = append(gaps.List, report.Unprotected{
					Path: file.Path, Reason: file.Reason, Bytes: file.Length, Modified: time.UnixMilli(file.ModifiedMs),
				})
			}
		}
		gaps.Files, gaps.Bytes = gaps.Files+reply.UnprotectedFiles, gaps.Bytes+reply.UnprotectedBytes
		request.Cursor, request.Fresh, more = reply.Cursor, false, reply.More
	}
	return changed, gaps, nil
}
