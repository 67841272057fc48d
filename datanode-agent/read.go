package agent

import (
	"context"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/internal/volume"
	"github.com/holdfast/holdfast/internal/wire"
)

var buffers = sync.Pool{New: func() any { return volume.NewBuffer() }}

// read folds every slot. Volumes are read side by side, each in the order of its blocks.
func (p *prover) read(ctx context.Context, share *wire.Share, replicas []*replica, fold wire.Fold) ([]*wire.Admission, error) {
	byDisk := map[*disk][]*replica{}
	for _, r := range replicas {
		byDisk[r.on.disk] = append(byDisk[r.on.disk], r)
	}
	var all sync.WaitGroup
	for _, queue := range byDisk {
		all.Go(func() {
			var readers errgroup.Group
			readers.SetLimit(max(2, runtime.GOMAXPROCS(0)/len(byDisk)))
			for _, r := range queue {
				for _, position := range r.positions {
					if r.failure.Load() != nil || r.on.disk.pace(ctx, int(r.fragments[position].Index.Length), p.maxRate, share.Rate) != nil {
						break
					}
					readers.Go(func() error {
						if err := p.foldSlot(ctx, r, int(position), share.Direct, fold); err != nil {
							r.failure.Store(readFailure(err))
						}
						return nil
					})
				}
			}
			_ = readers.Wait()
		})
	}
	all.Wait()
	var admissions []*wire.Admission
	for _, r := range replicas {
		if admission := r.failure.Load(); admission != nil {
			admission.Replica = r.number
			admissions = append(admissions, admission)
		}
	}
	return admissions, ctx.Err()
}

// foldSlot folds the bytes that are really there. If they are too few, the proof fails.
func (p *prover) foldSlot(ctx context.Context, r *replica, position int, direct bool, fold wire.Fold) error {
	fragment := r.fragments[position]
	buffer := buffers.Get().(*volume.Buffer)
	data, err := r.on.read(ctx, buffer, fragment, direct)
	if err != nil {
		return err
	}
	defer buffers.Put(buffer)
	p.metrics.readBytes.Add(float64(len(data)))
	return fold.Add(cpdp.Slot{Block: r.digest, Index: fragment.Index}, data, r.segment.Tag(position))
}
