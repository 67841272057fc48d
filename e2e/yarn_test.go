//go:build yarn

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// worker returns the process of a shard that runs in one of the cluster's containers, or 0.
func (c *cluster) worker() int {
	for _, process := range must(filepath.Glob("/proc/[0-9]*")) {
		folder, _ := os.Readlink(process + "/cwd")
		command, _ := os.ReadFile(process + "/cmdline")
		if strings.HasPrefix(folder, c.dir+"/") && strings.HasPrefix(string(command), "./holdfast\x00protect") {
			return must(strconv.Atoi(filepath.Base(process)))
		}
	}
	return 0
}

func TestProtectJob(t *testing.T) {
	const files = 24
	d := deploy(t)
	_, err := d.script("yarn")
	check(t, err)
	for i := range files {
		d.file(fmt.Sprint(i), 4*mib)
	}
	job := start(t, []string{"HOME=" + os.Getenv("HOME"), "XDG_CACHE_HOME=" + os.Getenv("XDG_CACHE_HOME")}, "../hack/cluster", d.dir,
		"jar", "../bin/holdfast-protect.jar", binary, d.home("owner"), "3", d.root, "--fragment-size", "4KiB")
	defer func() {
		if t.Failed() {
			t.Log(&job.stderr)
		}
	}()
	job.logged("Running job")
	eventually(t, "a shard has saved some tags", func() bool { return len(d.journalFiles(".tags")) > 0 })
	worker := d.worker()
	if worker == 0 {
		t.Fatal("no shard is running")
	}
	// The whole task: its JVM, and holdfast below it.
	check(t, syscall.Kill(-must(syscall.Getpgid(worker)), syscall.SIGKILL))
	job.exits(0).says("Status : FAILED", "PROTECTED=3")

	if r := d.audit(0, "--full"); r.Files != files || r.Unprotected.Files != 0 {
		t.Errorf("%+v", r)
	}
	if s := d.protect(0); s.Unchanged != files || s.Confirmed != 0 || d.chains() != 3 {
		t.Errorf("%d chains, and then %+v", d.chains(), s)
	}
	if left := must(d.fs.List(context.Background(), "/user/"+d.lib.User(), "")); len(left) > 0 {
		t.Errorf("%s is left in HDFS", left[0].Path)
	}
}
