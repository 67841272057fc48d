package catalog

import (
	"encoding/binary"
	"iter"
	"slices"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/store"
)

// Totals counts protected data.
type Totals struct {
	Files       int64 `json:"files"`
	Bytes       int64 `json:"bytes"`
	Blocks      int64 `json:"blocks"`
	Fragments   int64 `json:"fragments"`
	Unconfirmed int64 `json:"blocks_unconfirmed"`
	// Tagged is Bytes and the parity.
	Tagged int64 `json:"bytes_tagged"`
}

func (t *Totals) add(other Totals) {
	t.Files += other.Files
	t.Bytes += other.Bytes
	t.Blocks += other.Blocks
	t.Fragments += other.Fragments
	t.Unconfirmed += other.Unconfirmed
	t.Tagged += other.Tagged
}

func pathKey(e *Entry) []byte { return append([]byte(e.Manifest.Path+"\x00"), e.Key().Bytes()...) }

func keyInPath(pathKey []byte) []byte { return pathKey[len(pathKey)-keySize:] }

func encodeTotals(m *indexhash.Manifest) (row []byte) {
	var tagged int64
	for i := range m.Blocks {
		tagged += m.Blocks[i].Table.Length()
	}
	for _, n := range []int64{m.Length(), int64(len(m.Blocks)), int64(m.FragmentCount()), int64(m.Unconfirmed()), tagged} {
		row = binary.AppendVarint(row, n)
	}
	return row
}

func decodeTotals(row []byte) Totals {
	next := func() int64 {
		n, size := binary.Varint(row)
		row = row[size:]
		return n
	}
	return Totals{1, next(), next(), next(), next(), next()}
}

// prefixes returns the key ranges of the files at or below the paths, none twice. No paths means all.
func prefixes(paths []string) (list [][]byte) {
	if len(paths) == 0 {
		return [][]byte{nil}
	}
	for _, path := range hdfs.Distinct(paths) {
		list = append(list, []byte(path+"\x00"), []byte(strings.TrimSuffix(path, "/")+"/"))
	}
	return list
}

func eachPath(tx *bolt.Tx, paths []string, visit func(key []byte, totals Totals)) {
	for _, prefix := range prefixes(paths) {
		for k, v := range store.Prefixed(tx.Bucket(pathsBucket), prefix, nil) {
			visit(keyInPath(k), decodeTotals(v))
		}
	}
}

// Totals adds up the protected files at or below the paths, or all of them.
func (c *Catalog) Totals(paths ...string) (sum Totals, err error) {
	err = c.db.View(func(tx *bolt.Tx) error {
		eachPath(tx, paths, func(_ []byte, t Totals) { sum.add(t) })
		return nil
	})
	return sum, err
}

// Under yields the protected files at or below the paths, or all of them, that want accepts.
// A nil want accepts all.
func (c *Catalog) Under(paths []string, want func(Key, Totals) bool) iter.Seq2[*Entry, error] {
	return paged(c, pathsBucket, prefixes(paths), nil, func(tx *bolt.Tx, k, v []byte) (*Entry, error) {
		if want != nil && !want(ParseKey(keyInPath(k)), decodeTotals(v)) {
			return nil, nil
		}
		return decodeEntry(tx.Bucket(filesBucket).Get(keyInPath(k)))
	})
}

// Pick is the chosen fragments of one file, as ascending ranks within it.
type Pick struct {
	Key   Key
	Ranks []int
}

// Pick numbers the fragments at or below the paths and returns those that choose names, in
// ascending order, given their total.
func (c *Catalog) Pick(paths []string, choose func(total int64) []int64) (picks []Pick, err error) {
	err = c.db.View(func(tx *bolt.Tx) error {
		var total, first int64
		eachPath(tx, paths, func(_ []byte, t Totals) { total += t.Fragments })
		chosen := slices.Clone(choose(total))
		eachPath(tx, paths, func(key []byte, t Totals) {
			var ranks []int
			for ; len(chosen) > 0 && chosen[0] < first+t.Fragments; chosen = chosen[1:] {
				ranks = append(ranks, int(chosen[0]-first))
			}
			if first += t.Fragments; ranks != nil {
				picks = append(picks, Pick{ParseKey(key), ranks})
			}
		})
		return nil
	})
	return picks, err
}
