package extension

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/holdfast/holdfast/internal/daemon"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/pki"
	"github.com/holdfast/holdfast/internal/wire"
)

const (
	// An agent counts as present for aliveFor after it registers, and is listed for keepFor.
	aliveFor = 5 * wire.RegisterInterval
	keepFor  = 24 * time.Hour
	// maxNodesPerName bounds what one certificate can register. A host may run a few DataNodes.
	maxNodesPerName = 64
)

var validUUID = regexp.MustCompile(`^[[:graph:]]{1,256}$`)

type agent struct {
	who     pki.Identity
	address string
	seen    time.Time
	http    *http.Client
	client  wire.ProverClient
}

// registry knows where the agents are. One agent cannot displace another, because entries are kept
// by certificate name as well as by DataNode.
type registry struct {
	credentials *pki.Credentials
	log         hclog.Logger
	started     time.Time

	mu     sync.Mutex
	byName map[string]map[string]*agent // certificate name → DataNode UUID → agent
	byNode map[string][]*agent
}

func newRegistry(credentials *pki.Credentials, d *daemon.Daemon) *registry {
	r := &registry{
		credentials: credentials, log: d.Log, started: time.Now(),
		byName: map[string]map[string]*agent{}, byNode: map[string][]*agent{},
	}
	d.Gauge("holdfast_ext_agents", "Agents that have registered in the last few seconds.", func() float64 {
		return float64(len(slices.DeleteFunc(r.list(), func(a *wire.StatusResponse_Agent) bool {
			return time.Duration(a.SilentSeconds)*time.Second > aliveFor
		})))
	})
	return r
}

func (r *registry) register(caller wire.Caller, uuid, address string) error {
	at, err := netip.ParseAddrPort(address)
	if err != nil || !validUUID.MatchString(uuid) {
		return wire.Invalid(errors.New("an agent registers with a DataNode's UUID, and an IP address and port"))
	}
	if at.Addr().IsUnspecified() {
		address = net.JoinHostPort(caller.Host, fmt.Sprint(at.Port()))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byName[caller.Name] == nil {
		r.byName[caller.Name] = map[string]*agent{}
	}
	a := r.byName[caller.Name][uuid]
	if a == nil {
		if len(r.byName[caller.Name]) >= maxNodesPerName {
			return wire.Invalid(fmt.Errorf("one certificate may register %d DataNodes", maxNodesPerName))
		}
		a = &agent{who: caller.Identity, http: wire.HTTPClient(r.credentials, caller.Identity)}
		r.byName[caller.Name][uuid], r.byNode[uuid] = a, append(r.byNode[uuid], a)
	}
	if a.seen = time.Now(); a.address != address {
		a.http.CloseIdleConnections()
		a.address, a.client = address, wire.NewProverClient(a.http, "https://"+address, wire.Options())
		r.log.Info("agent registered", "datanode", uuid, "name", caller.Name, "address", address)
	}
	return nil
}

// find returns the agent for a share. Just after a start it waits, as agents have yet to register.
func (r *registry) find(ctx context.Context, share *wire.Share) (wire.ProverClient, error) {
	for {
		client, err := r.lookup(share)
		if err == nil || time.Since(r.started) > 2*wire.RegisterInterval || hdfs.Sleep(ctx, 50*time.Millisecond) != nil {
			return client, err
		}
	}
}

func (r *registry) lookup(share *wire.Share) (wire.ProverClient, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := errors.New("no agent has registered for this DataNode")
	var best *agent
	for _, a := range r.byNode[share.DatanodeUuid] {
		if !a.who.SpeaksFor(share.DatanodeUuid, share.DatanodeHost) {
			err = fmt.Errorf("its agent was enrolled as %q, which is neither the DataNode's UUID nor its host name %q", a.who.Name, share.DatanodeHost)
		} else if best == nil || a.seen.After(best.seen) {
			best = a
		}
	}
	if best == nil {
		return nil, err
	}
	return best.client, nil
}

// list also forgets agents that have long been silent.
func (r *registry) list() (agents []*wire.StatusResponse_Agent) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, nodes := range r.byName {
		for uuid, a := range nodes {
			if time.Since(a.seen) > keepFor {
				delete(nodes, uuid)
				r.byNode[uuid] = slices.DeleteFunc(r.byNode[uuid], func(other *agent) bool { return other == a })
				continue
			}
			agents = append(agents, &wire.StatusResponse_Agent{
				DatanodeUuid: uuid, Name: name, Address: a.address, SilentSeconds: int64(time.Since(a.seen).Seconds()),
			})
		}
	}
	slices.SortFunc(agents, func(a, b *wire.StatusResponse_Agent) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.DatanodeUuid, b.DatanodeUuid))
	})
	return agents
}
