package survey

import (
	"slices"
	"testing"

	"github.com/holdfast/holdfast/indexhash"
)

func testRules() *Rules {
	rules := &Rules{trees: map[string]*indexhash.Tree{}, journalDir: "/.holdfast"}
	for _, tree := range []indexhash.Tree{
		{Path: "/", Exclude: []string{"/tmp", "*.log"}},
		{Path: "/warehouse", Include: []string{"*.orc", "raw/**/keep"}, Exclude: []string{"stage/"}},
		{Path: "/user/a/.Trash/kept"},
		{Path: "/data/.snapshot/s"},
	} {
		rules.trees[tree.Path] = &tree
	}
	return rules
}

func TestWants(t *testing.T) {
	rules := testRules()
	for path, want := range map[string]bool{
		"/a": true, "/tmp/a": false, "/a/tmp": true, "/a/b.log": false, "/.holdfast/x": false, "/.holdfast2": true,
		"/a/_temporary/b": false, "/a._COPYING_": false, "/user/a/.Trash/b": false, "/user/a/.Trash/kept/b": true,
		"/warehouse/t/a.orc": true, "/warehouse/t/a.txt": false, "/warehouse/raw/x/keep/a": true, "/warehouse/t/stage/a.orc": false,
		"/warehouse2/a.txt": true, "/data/.snapshot/s/a": true, "/data/.snapshot/t/a": false,
	} {
		if got := rules.Wants(path) != nil; got != want {
			t.Errorf("Wants(%s) = %v", path, got)
		}
	}
}

func TestRoots(t *testing.T) {
	got := testRules().Roots([]string{"/user", "/tmp/a", "/warehouse/t"})
	if want := []string{"/user", "/user/a/.Trash/kept", "/warehouse/t"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
