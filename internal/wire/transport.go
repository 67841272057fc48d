// Package wire holds the calls between Holdfast's roles: their messages, who may make them, and how
// an agent's answer is signed.
package wire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/holdfast/holdfast/internal/pki"
	"github.com/holdfast/holdfast/internal/plain"
	"github.com/holdfast/holdfast/internal/usage"
)

// Limits that every role holds to.
const (
	MaxMessage = 32 << 20
	// MaxShares bounds the nodes of one round, and MaxReplicas and MaxSlots the share of one node.
	MaxShares   = 1 << 14
	MaxReplicas = 1 << 14
	MaxSlots    = 1 << 17
	// MaxTags bounds the bytes of tags of one share, so that they fit a message.
	MaxTags = MaxMessage / 2
	// MaxOpenRounds bounds the rounds that an organizer, or an agent, holds at once.
	MaxOpenRounds = 128
	// MaxDepth bounds how deep organizers nest.
	MaxDepth = 4

	// MinRate is the slowest reading that a round can ask for, in bytes per second.
	MinRate = 64 << 10

	// QuickTimeout is for calls that read no data.
	QuickTimeout = 10 * time.Second
	// TagsTimeout is for fetching the tags of one share.
	TagsTimeout = 2 * time.Minute
	// MaskLifetime is how long a commitment waits for its challenge.
	MaskLifetime = time.Minute
	// MaxProofTime caps the deadline that a caller may give a proof.
	MaxProofTime = time.Hour
	// RegisterInterval is how often an agent announces itself.
	RegisterInterval = 2 * time.Second
)

var callers = map[string][]pki.Role{
	OrganizerRegisterProcedure:  {pki.Agent, pki.Extension},
	OrganizerTagsProcedure:      {pki.Agent, pki.Extension},
	OrganizerOpenProcedure:      {pki.Owner, pki.Auditor, pki.Extension},
	OrganizerChallengeProcedure: {pki.Owner, pki.Auditor, pki.Extension},
	OrganizerLookProcedure:      {pki.Owner, pki.Auditor, pki.Extension},
	VaultIdentifyProcedure:      {pki.Owner},
	VaultAcceptProcedure:        {pki.Owner},
	VaultRespondProcedure:       {pki.Owner, pki.Auditor},
	ProverLookProcedure:         {pki.Extension},
	IndexStatusProcedure:        {pki.Owner, pki.Auditor},
	IndexDriftProcedure:         {pki.Owner, pki.Auditor},
	IndexEnquireProcedure:       {pki.Owner, pki.Auditor},
	ProverCommitProcedure:       {pki.Extension},
	ProverProveProcedure:        {pki.Extension},
}

// Caller is who made a call, and from which host.
type Caller struct {
	pki.Identity
	Host string
}

type callerKey struct{}

// CallerOf returns the caller of a handler behind Guard.
func CallerOf(ctx context.Context) Caller {
	caller, _ := ctx.Value(callerKey{}).(Caller)
	return caller
}

// Guard refuses a call, before its body is read, unless the caller's role may make it.
func Guard(next http.Handler) http.Handler {
	refusals := connect.NewErrorWriter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var caller Caller
		if r.TLS != nil && len(r.TLS.VerifiedChains) > 0 {
			caller.Identity = pki.IdentityOf(r.TLS.VerifiedChains[0][0])
		}
		if !slices.Contains(callers[r.URL.Path], caller.Role) {
			_ = refusals.Write(w, r, connect.NewError(connect.CodePermissionDenied, fmt.Errorf("role %q may not make this call", caller.Role)))
			return
		}
		caller.Host, _, _ = net.SplitHostPort(r.RemoteAddr)
		ctx, cancel := context.WithTimeout(context.WithValue(r.Context(), callerKey{}, caller), MaxProofTime)
		defer cancel()
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// Options returns the settings of every client and handler. Proofs do not compress.
func Options() connect.Option {
	return connect.WithOptions(connect.WithReadMaxBytes(MaxMessage), connect.WithCompressMinBytes(MaxMessage))
}

// HTTPClient returns a client that talks only to a server with the wanted identity. Each call takes
// its deadline from its context.
func HTTPClient(credentials *pki.Credentials, want pki.Identity) *http.Client {
	return &http.Client{
		Timeout:       MaxProofTime,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DialContext:     (&net.Dialer{Timeout: QuickTimeout / 2}).DialContext,
			TLSClientConfig: credentials.ClientConfig(want), TLSHandshakeTimeout: QuickTimeout / 2,
			ForceAttemptHTTP2: true, IdleConnTimeout: time.Minute,
			// Pings end a long proof early when its peer has died or frozen.
			HTTP2: &http.HTTP2Config{SendPingTimeout: QuickTimeout, PingTimeout: QuickTimeout},
		},
	}
}

// Extension is a client of namenode-ext.
type Extension struct {
	OrganizerClient
	IndexClient
	VaultClient
	Address string
}

// NewExtension returns a client of the namenode-ext at an address.
func NewExtension(credentials *pki.Credentials, address string) *Extension {
	client, url := HTTPClient(credentials, pki.Identity{Role: pki.Extension}), "https://"+address
	return &Extension{NewOrganizerClient(client, url, Options()), NewIndexClient(client, url, Options()), NewVaultClient(client, url, Options()), address}
}

// Announce keeps the caller registered, so that namenode-ext needs no list and can restart freely. It
// tells setReady how that goes, until ctx ends.
func (e *Extension) Announce(ctx context.Context, setReady func(error), request func() *RegisterRequest) error {
	for pause := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pause):
		}
		call, cancel := context.WithTimeout(ctx, QuickTimeout)
		_, err := e.Register(call, request())
		cancel()
		if pause = RegisterInterval; err != nil {
			err, pause = e.Explain(err), RegisterInterval/4
		}
		if ctx.Err() == nil {
			setReady(err)
		}
	}
}

// Explain words a failed call to namenode-ext. A server of another deployment is a usage error.
func (e *Extension) Explain(err error) error {
	explained := fmt.Errorf("namenode-ext at %s: %s", e.Address, Reason(err))
	if errors.Is(err, pki.ErrUntrusted) {
		return usage.Error(fmt.Errorf("%w; this home and that server are not from the same holdfast init", explained))
	}
	return explained
}

// Reason words a failed call for people.
func Reason(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return plain.Remote(op.Err.Error())
	}
	if connect.CodeOf(err) == connect.CodeDeadlineExceeded {
		return "no answer in time"
	}
	if remote, ok := errors.AsType[*connect.Error](err); ok {
		return plain.Remote(remote.Message())
	}
	return plain.Remote(err.Error())
}

// Invalid returns the error for a request that is malformed or over a limit.
func Invalid(err error) error { return connect.NewError(connect.CodeInvalidArgument, err) }
