package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/time/rate"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/objects"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/volume"
	"github.com/holdfast/holdfast/internal/wire"
)

const (
	// hungAfter is how long a volume may take over one file operation.
	hungAfter     = 20 * time.Second
	watchInterval = 10 * time.Second
)

var errHung = errors.New("the volume does not answer")

// disk is one configured folder, whether or not it can be read now.
type disk struct {
	dir string
	// stuck counts operations that outlasted hungAfter and have not returned.
	stuck atomic.Int32
	// all paces every read, and background those of rounds that ask for a rate.
	all, background rate.Limiter
}

// do bounds a file operation, which nothing can interrupt. While one is stuck no other starts, so a
// hung disk holds few threads. If do fails with errHung, op may still be running.
func (d *disk) do(op func() error) error {
	if d.stuck.Load() > 0 {
		return errHung
	}
	done := make(chan error, 1)
	go func() { done <- op() }()
	select {
	case err := <-done:
		return err
	case <-time.After(hungAfter):
		d.stuck.Add(1)
		go func() {
			<-done //nolint:errcheck // nobody waits for it any more
			d.stuck.Add(-1)
		}()
		return errHung
	}
}

// pace waits until n more bytes may be read under both rates. A rate of 0 is no limit.
func (d *disk) pace(ctx context.Context, n int, capped, asked uint64) error {
	var delay time.Duration
	for limiter, perSecond := range map[*rate.Limiter]uint64{&d.all: capped, &d.background: asked} {
		if perSecond > 0 {
			limiter.SetLimit(rate.Limit(max(perSecond, wire.MinRate)))
			limiter.SetBurst(indexhash.MaxFragmentSize)
			delay = max(delay, limiter.ReserveN(time.Now(), n).Delay())
		}
	}
	if delay == 0 {
		return ctx.Err()
	}
	return hdfs.Sleep(ctx, delay)
}

// mounted is a disk that could be read at the last look.
type mounted struct {
	*disk
	*volume.Volume
}

// view is the state of the volumes at one moment.
type view struct {
	up   []mounted
	away []error
}

type disks struct {
	node string
	list func() ([]string, error)
	log  hclog.Logger

	mu      sync.Mutex
	known   []*disk
	current atomic.Pointer[view]
}

// newDisks fails if no volume can be read, or if one is forbidden. A volume that is merely away, as a
// failed disk is, must not keep the others from being proved.
func newDisks(list func() ([]string, error), log hclog.Logger) (*disks, error) {
	if dirs, err := list(); err != nil {
		return nil, err
	} else if len(dirs) == 0 {
		return nil, errors.New("dfs.datanode.data.dir names no local volume")
	}
	d := &disks{list: list, log: hclog.NewNullLogger()}
	d.current.Store(new(view))
	v := d.look()
	for _, err := range v.away {
		if len(v.up) == 0 || errors.Is(err, fs.ErrPermission) {
			return nil, fmt.Errorf("%w; run the agent on a started DataNode's host, as its user, with its configuration", err)
		}
	}
	d.log = log
	d.announce(new(view), v)
	return d, nil
}

func (d *disks) last() *view { return d.current.Load() }

func (d *disks) watch(ctx context.Context) {
	for hdfs.Sleep(ctx, watchInterval) == nil {
		d.look()
	}
}

// look reads the configuration and each volume's identity again.
func (d *disks) look() *view {
	d.mu.Lock()
	defer d.mu.Unlock()
	if dirs, err := d.list(); err == nil {
		old := d.known
		d.known = nil
		for _, dir := range dirs {
			if i := slices.IndexFunc(old, func(k *disk) bool { return k.dir == dir }); i >= 0 {
				d.known = append(d.known, old[i])
			} else {
				d.known = append(d.known, &disk{dir: dir})
			}
		}
	}
	v := new(view)
	for _, k := range d.known {
		var opened *volume.Volume
		err := k.do(func() (err error) {
			opened, err = volume.Open(k.dir)
			return err
		})
		if err == nil && d.node == "" {
			d.node = opened.DataNode
		}
		switch {
		case errors.Is(err, errHung):
			v.away = append(v.away, fmt.Errorf("%s: %w", k.dir, err))
		case err != nil:
			v.away = append(v.away, err)
		case opened.DataNode != d.node:
			v.away = append(v.away, fmt.Errorf("volume %s belongs to DataNode %s, not %s", k.dir, opened.DataNode, d.node))
		default:
			v.up = append(v.up, mounted{k, opened})
		}
	}
	d.announce(d.current.Swap(v), v)
	return v
}

func (d *disks) announce(before, after *view) {
	if fmt.Sprint(before.away) == fmt.Sprint(after.away) {
		return
	}
	for _, err := range after.away {
		d.log.Warn("a volume is away; its replicas count as unreachable", "cause", plain.Line(err.Error()))
	}
	if len(after.away) == 0 {
		d.log.Info("every volume is back")
	}
}

// locate finds a replica, on the listed volume if it is there, or says why it cannot be proved.
func (v *view) locate(record *indexhash.BlockRecord, storageID string) (mounted, *wire.Admission) {
	listed := slices.IndexFunc(v.up, func(m mounted) bool { return m.StorageID == storageID })
	order := v.up
	if listed > 0 {
		order = slices.Concat(v.up[listed:], v.up[:listed])
	}
	var failure error
	for _, m := range order {
		var size int64
		err := m.withReplica(record, func(f *os.File) error {
			info, err := f.Stat()
			if err == nil {
				size = info.Size()
			}
			return err
		})
		if want := record.Table.Length(); err == nil && (size < want || size > want && !record.Prefix) {
			return m, admit(wire.Admission_KIND_WRONG_LENGTH, fmt.Sprintf("the replica has %d bytes, not %d", size, want))
		} else if err == nil {
			return m, nil
		}
		// Trouble on another volume says nothing about this replica.
		if !errors.Is(err, fs.ErrNotExist) && (listed < 0 || m.StorageID == storageID) {
			failure = err
		}
	}
	switch {
	case failure != nil:
		return mounted{}, readFailure(failure)
	case listed >= 0 || storageID == "" && len(v.away) == 0:
		return mounted{}, admit(wire.Admission_KIND_ABSENT, "the block file or its .meta file is not on any volume")
	case len(v.away) > 0:
		return mounted{}, admit(wire.Admission_KIND_VOLUME_AWAY, v.away[0].Error())
	}
	return mounted{}, admit(wire.Admission_KIND_VOLUME_AWAY, "the volume is not in the agent's configuration")
}

// withReplica runs use on the open replica, within the disk's time limit.
func (m mounted) withReplica(record *indexhash.BlockRecord, use func(*os.File) error) error {
	return m.do(func() error {
		f, err := m.OpenReplica(record)
		if err != nil {
			return err
		}
		defer f.Close()
		return use(f)
	})
}

func admit(kind wire.Admission_Kind, detail string) *wire.Admission {
	return &wire.Admission{Kind: kind, Detail: plain.Remote(detail)}
}

func readFailure(err error) *wire.Admission {
	if errors.Is(err, errHung) || errors.Is(err, objects.ErrDown) {
		return admit(wire.Admission_KIND_VOLUME_AWAY, err.Error())
	}
	return admit(wire.Admission_KIND_UNREADABLE, err.Error())
}
