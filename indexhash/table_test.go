package indexhash

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func indexes(t Table) []Index {
	var list []Index
	for _, f := range t.Fragments("a") {
		list = append(list, f.Index)
	}
	return list
}

// The model is one index per fragment. Every edit must leave the others alone and mint only indexes
// that have never been seen.
func TestTableAgainstModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var table Table
	seen := map[Index]bool{}
	for step := range 3000 {
		model := indexes(table)
		position := random.IntN(len(model) + 1)
		removed := min(random.IntN(6), len(model)-position)
		content := Content{FragmentSize: 1 + random.Uint32N(9), Length: 1 + random.Int64N(12)}
		added := Run{FragmentSize: content.FragmentSize, Length: content.Length}.Count()
		var next Table
		switch {
		case removed == 0:
			next = must(table.Insert(position, content))
		case step%2 == 0:
			next = must(table.Modify(position, removed, content))
			if got, old := indexes(next)[position].Record, model[position].Record; got.Sequence != old.Sequence || got.Version != old.Version+1 {
				t.Fatalf("step %d: modify turned %v into %v", step, old, got)
			}
		default:
			next, added, content.Length = must(table.Delete(position, removed)), 0, 0
		}
		got := indexes(next)
		if len(got) != len(model)-removed+added || !slices.Equal(got[:position], model[:position]) ||
			!slices.Equal(got[position+added:], model[position+removed:]) {
			t.Fatalf("step %d: untouched fragments changed", step)
		}
		var length int64
		for _, index := range got[position : position+added] {
			if seen[index] {
				t.Fatalf("step %d: index reused", step)
			}
			seen[index], length = true, length+int64(index.Length)
		}
		if length != content.Length || !slices.Equal(indexes(table), model) {
			t.Fatalf("step %d: wrong length, or the receiver changed", step)
		}
		if rows := next.Fragments("a"); len(rows) > 0 && rows[len(rows)-1].End() != next.Length() {
			t.Fatalf("step %d: offsets do not add up", step)
		}
		table = next
	}
}

func TestTableLimits(t *testing.T) {
	table := must(Table{}.Insert(0, Content{FragmentSize: 1, Length: MaxFragments - 1}))
	one := Content{FragmentSize: 1, Length: 1}
	if got := must(table.Insert(5, one)).Count(); got != MaxFragments {
		t.Errorf("a full table counts %d", got)
	}
	for name, edit := range map[string]func() (Table, error){
		"too many":       func() (Table, error) { return table.Insert(0, Content{FragmentSize: 1, Length: 2}) },
		"no bytes":       func() (Table, error) { return table.Insert(0, Content{FragmentSize: 1}) },
		"no size":        func() (Table, error) { return table.Insert(0, Content{Length: 1}) },
		"large size":     func() (Table, error) { return table.Insert(0, Content{FragmentSize: MaxFragmentSize + 1, Length: 1}) },
		"past the end":   func() (Table, error) { return table.Insert(MaxFragments, one) },
		"negative":       func() (Table, error) { return table.Delete(-1, 1) },
		"modify nothing": func() (Table, error) { return table.Modify(0, 0, one) },
	} {
		if _, err := edit(); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestHashSeparatesItsInputs(t *testing.T) {
	digests := map[Digest]bool{
		Hash("a", []byte("bc")): true, Hash("ab", []byte("c")): true,
		Hash("a", []byte("b"), []byte("c")): true, Hash("a", []byte("bc"), nil): true,
	}
	if len(digests) != 4 {
		t.Error("different inputs collide")
	}
}
