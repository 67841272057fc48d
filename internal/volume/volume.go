// Package volume finds replicas on a DataNode's disks. It never writes there.
package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/textfile"
)

// layoutVersion is the only one whose folders this package knows. Hadoop has used it since 2.8.
const layoutVersion = "-57"

// Volume is one of a DataNode's storage folders.
type Volume struct {
	Dir       string
	StorageID string
	// DataNode is the UUID of the node that formatted the volume.
	DataNode string
}

// Open reads a volume's VERSION file.
func Open(dir string) (*Volume, error) {
	text, _, err := textfile.Read(filepath.Join(dir, "current", "VERSION"))
	if err != nil {
		return nil, fmt.Errorf("volume %s is unreadable: %w", dir, err)
	}
	properties := map[string]string{}
	for line := range strings.Lines(string(text)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		properties[key] = value
	}
	v := &Volume{dir, properties["storageID"], properties["datanodeUuid"]}
	if v.StorageID == "" || v.DataNode == "" {
		return nil, fmt.Errorf("volume %s is not a DataNode's: its VERSION file names no storage or node", dir)
	}
	if layout := properties["layoutVersion"]; layout != layoutVersion {
		return nil, fmt.Errorf("volume %s has layout %q, but only %s is supported", dir, layout, layoutVersion)
	}
	return v, nil
}

// CheckPools reports whether the folders that hold the replicas can be entered.
func (v *Volume) CheckPools() error {
	entries, err := os.ReadDir(filepath.Join(v.Dir, "current"))
	for _, entry := range entries {
		if entry.IsDir() && strings.HasPrefix(entry.Name(), "BP-") && err == nil {
			_, err = os.ReadDir(filepath.Join(v.Dir, "current", entry.Name(), "current", "finalized"))
		}
	}
	return err
}

// OpenReplica opens the replica that a record describes. The error matches fs.ErrNotExist if the
// volume does not hold that generation.
func (v *Volume) OpenReplica(record *indexhash.BlockRecord) (*os.File, error) {
	if !filepath.IsLocal(record.Pool) || strings.ContainsRune(record.Pool, filepath.Separator) {
		return nil, fmt.Errorf("%q is not a block pool", record.Pool)
	}
	pool := filepath.Join(v.Dir, "current", record.Pool, "current")
	finalized := filepath.Join(pool, "finalized",
		fmt.Sprintf("subdir%d", record.ID>>16&31), fmt.Sprintf("subdir%d", record.ID>>8&31), record.Name())
	if !record.Prefix {
		if _, err := os.Lstat(fmt.Sprintf("%s_%d.meta", finalized, record.GenStamp)); err != nil {
			return nil, err
		}
		return openRegular(finalized)
	}
	// An append to the live file moves the block to rbw and back, perhaps between two looks.
	var f *os.File
	var err error
	for _, name := range []string{finalized, filepath.Join(pool, "rbw", record.Name()), finalized} {
		if f, err = openRegular(name); !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return f, err
}

// openRegular follows no link out of the volume and waits on no pipe.
func openRegular(name string) (*os.File, error) {
	f, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		_ = f.Close()
		return nil, errors.Join(fmt.Errorf("%s is not a regular file", name), err)
	}
	return f, nil
}
