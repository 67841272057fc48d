// Package agent runs beside a DataNode and proves that its volumes hold the owner's blocks.
//
// It only reads the volumes, takes what to read from owner-signed records alone, and sends nothing
// but masked responses and signed admissions.
package agent

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdfast/holdfast/internal/daemon"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/home"
	"github.com/holdfast/holdfast/internal/journal"
	"github.com/holdfast/holdfast/internal/usage"
	"github.com/holdfast/holdfast/internal/wire"
)

// Config is what an agent needs.
type Config struct {
	Home      *home.Home
	Store     *journal.Store
	Extension *wire.Extension
	Daemon    *daemon.Daemon
	Listener  net.Listener
	// Volumes lists the DataNode's storage folders. It is asked again, as disks come and go.
	Volumes func() ([]string, error)
	// MaxRate caps the bytes read per second and volume, whatever a round asks for. 0 means no cap.
	MaxRate uint64
}

type metrics struct {
	answers   *prometheus.CounterVec
	readBytes prometheus.Counter
	duration  prometheus.Histogram
}

// Run serves until ctx ends, then finishes the rounds in flight.
func Run(ctx context.Context, c Config) error {
	disks, err := newDisks(c.Volumes, c.Daemon.Log)
	if err != nil {
		return usage.Error(err)
	}
	if err := c.Home.Key.Prepare(); err != nil {
		return usage.Error(fmt.Errorf("%s: %w", c.Home.Path(home.PublicKeyFile), err))
	}
	d := c.Daemon
	p := &prover{home: c.Home, maxRate: c.MaxRate, disks: disks, tags: newTagCache(c.Store, c.Home.Path("tags.db"), d.Log), metrics: metrics{
		answers: d.Counter("holdfast_agent_answers_total", "Challenges answered, by kind of answer.", "kind", "response", "admission", "error"),
		readBytes: d.Metrics.NewCounter(prometheus.CounterOpts{
			Name: "holdfast_agent_read_bytes_total", Help: "Bytes of replicas read for proofs.",
		}),
		duration: d.Histogram("holdfast_agent_answer_duration_seconds", "Time from a challenge to its answer."),
	}}
	d.Gauge("holdfast_agent_open_masks", "Commitments that await a challenge or are being answered.", func() float64 { return float64(p.rounds.Count()) })
	d.Gauge("holdfast_agent_volumes_away", "Configured volumes that cannot be read.", func() float64 { return float64(len(disks.last().away)) })

	mux := http.NewServeMux()
	mux.Handle(wire.NewProverHandler(p, wire.Options()))
	api := &daemon.API{Listener: c.Listener, TLS: c.Home.Credentials.ServerConfig(), Handler: wire.Guard(mux), Drain: p.rounds.Drain}
	d.Log.Info("serving DataNode", "uuid", disks.node, "volumes", len(disks.last().up))
	return d.Run(ctx, api, func(ctx context.Context) error {
		go disks.watch(ctx)
		return announce(ctx, c, disks.node)
	})
}

// announce keeps the agent registered, so that namenode-ext needs no list and can restart freely.
func announce(ctx context.Context, c Config, node string) error {
	for {
		call, cancel := context.WithTimeout(ctx, wire.QuickTimeout)
		_, err := c.Extension.Register(call, &wire.RegisterRequest{DatanodeUuid: node, Address: c.Listener.Addr().String()})
		cancel()
		pause := wire.RegisterInterval
		if err != nil {
			err, pause = c.Extension.Explain(err), 500*time.Millisecond
		}
		if ctx.Err() == nil {
			c.Daemon.SetReady(err)
		}
		if err := hdfs.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}
