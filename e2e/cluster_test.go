package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	library "github.com/colinmarc/hdfs/v2"

	"github.com/holdfast/holdfast/internal/hadoopconf"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/volume"
)

// cluster is a running Hadoop.
type cluster struct {
	dir   string
	nodes []string // DataNode UUIDs; node i is hack/cluster's datanode(i+1)
	web   string
	rpc   string
	fs    *hdfs.Client
	lib   *library.Client
}

var web = &http.Client{Timeout: 2 * time.Minute, Transport: new(http.Transport)}

func (c *cluster) script(args ...string) (string, error) {
	out, err := exec.Command("../hack/cluster", append([]string{c.dir}, args...)...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("hack/cluster %s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return string(out), err
}

// hadoop runs one of Hadoop's own tools.
func (c *cluster) hadoop(t testing.TB, args ...string) string {
	t.Helper()
	out, err := c.script(append([]string{"hdfs"}, args...)...)
	check(t, err)
	return out
}

func (c *cluster) up(nodes int, settings ...string) error {
	if _, err := c.script(append([]string{"up", fmt.Sprint(nodes)}, settings...)...); err != nil {
		return err
	}
	for i := range nodes {
		c.nodes = append(c.nodes, must(volume.Open(filepath.Join(c.nodeDir(i), "disk1"))).DataNode)
	}
	conf := must(hadoopconf.Load(c.conf()))
	c.web, c.rpc, c.fs = must(conf.Get("dfs.namenode.http-address")), must(conf.Authority()), must(hdfs.New(conf, ""))
	var err error
	c.lib, err = library.New(c.rpc)
	return err
}

func (c *cluster) down()                { _, _ = c.script("down") }
func (c *cluster) conf() string         { return filepath.Join(c.dir, "conf") }
func (c *cluster) nodeDir(i int) string { return filepath.Join(c.dir, fmt.Sprint("datanode", i+1)) }

// ownCluster starts a cluster for one test.
func ownCluster(t testing.TB, nodes int, settings ...string) *cluster {
	c := &cluster{dir: t.TempDir()}
	t.Cleanup(c.down)
	check(t, c.up(nodes, settings...))
	return c
}

// webhdfs has Hadoop's Java client do something.
func (c *cluster) webhdfs(method, name, query string, body []byte) ([]byte, error) {
	target := url.URL{Scheme: "http", Host: c.web, Path: "/webhdfs/v1" + name, RawQuery: "user.name=" + c.lib.User() + "&" + query}
	response, err := web.Do(must(http.NewRequest(method, target.String(), bytes.NewReader(body))))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if response.StatusCode >= 300 {
		return nil, fmt.Errorf("%s %s: %s: %.400s", query, name, response.Status, reply)
	}
	return reply, err
}

func (c *cluster) stat(name string) *hdfs.File { return must(c.fs.Stat(context.Background(), name)) }

// settled waits until a file is closed and has exactly its replicas.
func (c *cluster) settled(t testing.TB, name string) (f *hdfs.File) {
	t.Helper()
	eventually(t, name+" has its replicas", func() bool {
		f = c.stat(name)
		return !f.Open && !slices.ContainsFunc(f.Blocks, func(b hdfs.Block) bool { return len(b.Locations) != f.Replication })
	})
	return f
}

// write creates a file with three replicas and blocks of 4 MiB.
func (c *cluster) write(t testing.TB, name string, data []byte) *hdfs.File {
	t.Helper()
	return c.writeAs(t, name, hdfs.Layout{}, bytes.NewReader(data))
}

func (c *cluster) writeAs(t testing.TB, name string, layout hdfs.Layout, data io.Reader) *hdfs.File {
	t.Helper()
	layout.Mode = 0o644
	check(t, c.fs.MkdirAll(path.Dir(name), 0o755))
	check(t, c.fs.Create(context.Background(), name, layout, data))
	return c.settled(t, name)
}

func (c *cluster) appendTo(t testing.TB, name string, data []byte) *hdfs.File {
	t.Helper()
	_, err := c.webhdfs("POST", name, "op=APPEND", data)
	check(t, err)
	return c.settled(t, name)
}

func (c *cluster) truncate(t testing.TB, name string, length int) *hdfs.File {
	t.Helper()
	_, err := c.webhdfs("POST", name, fmt.Sprint("op=TRUNCATE&newlength=", length), nil)
	check(t, err)
	return c.settled(t, name)
}

func (c *cluster) concat(t testing.TB, target string, sources ...string) {
	t.Helper()
	_, err := c.webhdfs("POST", target, "op=CONCAT&sources="+url.QueryEscape(strings.Join(sources, ",")), nil)
	check(t, err)
}

// bean reads one of the NameNode's management beans.
func bean[T any](c *cluster, name string) (value T, err error) {
	response, err := web.Get("http://" + c.web + "/jmx?qry=Hadoop:service=NameNode,name=" + name)
	if err != nil {
		return value, err
	}
	defer response.Body.Close()
	var reply struct{ Beans []T }
	if err = json.NewDecoder(response.Body).Decode(&reply); err == nil && len(reply.Beans) == 1 {
		return reply.Beans[0], nil
	}
	return value, fmt.Errorf("no bean %s: %w", name, err)
}

// awaitNodes waits until the NameNode is out of safe mode and has full reports from n DataNodes.
func (c *cluster) awaitNodes(t testing.TB, n int) {
	t.Helper()
	eventually(t, "the NameNode has its DataNodes", func() bool {
		state, err := bean[struct {
			FSState                            string
			NumLiveDataNodes, NumStaleStorages int
		}](c, "FSNamesystemState")
		return err == nil && state.FSState == "Operational" && state.NumLiveDataNodes == n && (state.NumStaleStorages == 0 || n < len(c.nodes))
	})
}

func (c *cluster) control(t testing.TB, verb, node string) {
	t.Helper()
	_, err := c.script(verb, node)
	if check(t, err); verb == "start" && node == "namenode" {
		c.awaitNodes(t, len(c.nodes))
		c.lib = must(library.New(c.rpc))
		c.fs.Close()
	}
}
