package vault

import (
	"maps"
	"slices"
	"testing"

	"github.com/holdfast/holdfast/indexhash"
)

func FuzzStoredNodes(f *testing.F) {
	seed, _ := EncodeNodes(indexhash.NewNodes([][]byte{[]byte("one"), []byte("two")}))
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		nodes, err := DecodeNodes(data)
		stored, _ := EncodeNodes(nodes)
		if again, _ := DecodeNodes(stored); err == nil && !maps.EqualFunc(nodes, again, slices.Equal) {
			t.Error("nodes do not survive being stored")
		}
	})
}
