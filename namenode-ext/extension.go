// Package extension runs beside the NameNode. It organizes rounds between verifiers and agents, and
// keeps the index-hash table joined to the namespace by following the edit log.
//
// Nobody trusts it: what it relays is signed or checked by a pairing, and what it says is a hint.
package extension

import (
	"context"
	"net"
	"net/http"
	"time"

	"github.com/holdfast/holdfast/internal/daemon"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/home"
	"github.com/holdfast/holdfast/internal/journal"
	"github.com/holdfast/holdfast/internal/wire"
)

// Config is what the extension needs.
type Config struct {
	Home     *home.Home
	FS       *hdfs.Client
	Journal  *journal.Journal
	Daemon   *daemon.Daemon
	Listener net.Listener
	// PollInterval is the least time between two scans, when the edit log cannot be read.
	PollInterval time.Duration
}

// Run serves until ctx ends, then finishes the rounds in flight.
func Run(ctx context.Context, c Config) error {
	agents := newRegistry(c.Home.Credentials, c.Daemon)
	organizer := newOrganizer(agents, c.Daemon)
	follower := newFollower(c)

	mux := http.NewServeMux()
	mux.Handle(wire.NewOrganizerHandler(organizer, wire.Options()))
	mux.Handle(wire.NewIndexHandler(&index{agents, follower}, wire.Options()))
	return c.Daemon.Run(ctx, &daemon.API{
		Listener: c.Listener, TLS: c.Home.Credentials.ServerConfig(), Handler: wire.Guard(mux), Drain: organizer.rounds.Drain,
	}, follower.run)
}
