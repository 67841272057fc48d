package extension

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/cpdp/mdss"
	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/catalog"
	"github.com/holdfast/holdfast/internal/hdfs"
	"github.com/holdfast/holdfast/internal/vault"
	"github.com/holdfast/holdfast/internal/wire"
)

// storage is the party that answers for the vault's copies. It keeps nothing but its key: the roots and
// the trees are in the journal, so a restart cannot leave it at odds with the owner.
type storage struct {
	Config
	organizer *organizer
	index     *vault.Index
	// settle waits until the catalog is up to date. Only the follower may write that.
	settle func(context.Context)

	mu sync.Mutex
}

func (s *storage) Identify(_ context.Context, request *wire.IdentifyRequest) (*wire.IdentifyResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	secret, err := vault.StorageSecret(s.Home)
	if err == nil && len(request.PartialKey) > 0 {
		err = vault.SavePartial(s.Home, secret, request.PartialKey)
	}
	if err != nil {
		return nil, err
	}
	reply := &wire.IdentifyResponse{Request: secret.Request(vault.StorageName)}
	key, err := vault.ReadKey(s.Home, secret)
	if errors.Is(err, fs.ErrNotExist) {
		return reply, nil
	} else if err != nil {
		return nil, err
	}
	reply.Identity = key.Bytes()
	return reply, nil
}

func (s *storage) open(ctx context.Context, path string) (key *mdss.Key, file *vault.File, err error) {
	s.mu.Lock()
	secret, err := vault.StorageSecret(s.Home)
	if s.mu.Unlock(); err == nil {
		key, err = vault.ReadKey(s.Home, secret)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, errors.New("its key for the vault is new; run holdfast vault repair on each file, from the owner's home")
	} else if err != nil {
		return nil, nil, err
	}
	s.settle(ctx)
	if file, err = vault.Find(s.Journal.Catalog, s.Home.Keys, path); err != nil {
		return nil, nil, err
	}
	return key, file, s.index.Sync(ctx, file)
}

func (s *storage) Accept(ctx context.Context, request *wire.AcceptRequest) (*wire.AcceptResponse, error) {
	from, err := mdss.ParseRoot(request.Root)
	update := mdss.Update{Position: request.Position, Count: request.Count, Leaves: make([]indexhash.Leaf, len(request.Leaves))}
	for i := 0; i < len(update.Leaves) && err == nil; i++ {
		update.Leaves[i], err = indexhash.ParseLeaf(request.Leaves[i])
	}
	if err != nil || len(update.Leaves) > vault.Page {
		return nil, wire.Invalid(fmt.Errorf("an update takes a root and up to %d leaves", vault.Page))
	}
	key, file, err := s.open(ctx, request.Path)
	if err != nil {
		return nil, err
	}
	next := file.Root.Sequence + 1
	if from != file.Root && (from.File != file.Root.File || from.Sequence != next || !key.Accepted(from)) {
		return nil, connect.NewError(connect.CodeAborted, errors.New("the update is not from the file's latest root"))
	}
	if err := s.checkTags(ctx, file, update.Leaves); err != nil {
		return nil, err
	}
	reply := new(wire.AcceptResponse)
	return reply, s.index.With(from.File, func(load func(indexhash.Digest) []byte) error {
		proof, signature, err := key.Accept(from, next, update, load)
		reply.Proof, reply.Signature = slices.SortedFunc(maps.Values(proof), bytes.Compare), signature[:]
		return err
	})
}

// checkTags challenges the agents itself, so that the storage never signs for copies that cannot be proved.
func (s *storage) checkTags(ctx context.Context, file *vault.File, leaves []indexhash.Leaf) error {
	if len(leaves) == 0 {
		return nil
	}
	var challenge cpdp.Challenge
	_, _ = rand.Read(challenge[:]) // never fails: it ends the program first
	proof, err := s.prove(ctx, file, leaves, challenge, new(wire.VaultChallenge))
	if err == nil && file.Verify(mdss.Copies(file.Root.File, leaves), challenge, proof) != nil {
		err = connect.NewError(connect.CodeFailedPrecondition, errors.New("the new copies do not match their tags, so the update is refused"))
	}
	return err
}

func (s *storage) Respond(ctx context.Context, request *wire.VaultChallenge) (*wire.VaultResponse, error) {
	challenge, err := request.Decode()
	if err = cmp.Or(err, challenge.Validate()); err != nil {
		return nil, wire.Invalid(err)
	}
	key, file, err := s.open(ctx, request.Path)
	if err != nil {
		return nil, err
	}
	response := mdss.Response{Root: file.Root}
	// Under an older root the answer is just the latest one. Any other root it knows nothing of.
	if challenge.Root != file.Root && (challenge.Root.File != file.Root.File || challenge.Root.Sequence >= file.Root.Sequence) {
		return nil, errors.New("it does not have that root in its copy of the journal")
	} else if challenge.Root == file.Root {
		var leaves []indexhash.Leaf
		err := s.index.With(file.Root.File, func(load func(indexhash.Digest) []byte) (err error) {
			tree := &indexhash.Merkle{Load: load, Read: indexhash.Nodes{}}
			leaves, err = challenge.Leaves(tree)
			response.Nodes = slices.SortedFunc(maps.Values(tree.Read), bytes.Compare)
			return err
		})
		if err == nil {
			response.Proof, err = s.prove(ctx, file, leaves, challenge.Seed(), request)
		}
		if err != nil {
			return nil, err
		}
	}
	response = key.Respond(challenge, response)
	return &wire.VaultResponse{Root: response.Root.Bytes(), Nodes: response.Nodes, Proof: response.Proof, Signature: response.Signature[:]}, nil
}

// prove returns the merged response over every copy of the leaves, or nothing if a copy is not there.
// It looks twice before it admits that, since a block may just have moved. Silence is an error.
func (s *storage) prove(ctx context.Context, file *vault.File, leaves []indexhash.Leaf, seed cpdp.Challenge, manner *wire.VaultChallenge) ([]byte, error) {
	for try := 1; ; try++ {
		shares, err := s.shares(ctx, file, leaves, manner)
		var proof []byte
		if err == nil && len(shares) > 0 {
			proof, err = s.round(ctx, shares, seed)
		}
		if err != nil || len(proof) > 0 || try == 2 {
			return proof, err
		}
		if err := hdfs.Sleep(ctx, time.Second); err != nil {
			return nil, err
		}
		s.settle(ctx)
	}
}

func (s *storage) round(ctx context.Context, shares []*wire.Share, seed cpdp.Challenge) ([]byte, error) {
	id := indexhash.NewID()
	opened, err := s.organizer.Open(ctx, &wire.OpenRequest{Round: id[:], Shares: shares})
	silences := opened.GetSilences()
	var reply *wire.ChallengeResponse
	if err == nil && len(silences) == 0 {
		reply, err = s.organizer.Challenge(ctx, &wire.ChallengeRequest{Round: id[:], Seed: seed[:]})
		silences = reply.GetSilences()
	}
	if len(silences) > 0 {
		err = fmt.Errorf("DataNode %s: %s", shares[silences[0].Share].DatanodeUuid, silences[0].Reason)
	}
	return reply.GetResponse(), err
}

// shares returns none if some copy lies nowhere.
func (s *storage) shares(ctx context.Context, file *vault.File, leaves []indexhash.Leaf, manner *wire.VaultChallenge) ([]*wire.Share, error) {
	places, err := vault.Places(s.Journal.Catalog, file.Root.File, leaves)
	if err != nil {
		return nil, err
	}
	locator, byNode, byPart := vault.NewLocator(s.FS), map[string]*wire.Share{}, map[catalog.Key]*wire.Replica{}
	for _, place := range slices.Concat(places...) {
		nodes, err := locator.Nodes(ctx, place)
		if err != nil || len(nodes) == 0 {
			return nil, err
		}
		if at, block := nodes[0], &place.Manifest.Blocks[0]; byPart[place.Key()] == nil {
			if byNode[at.UUID] == nil {
				byNode[at.UUID] = &wire.Share{
					DatanodeUuid: at.UUID, DatanodeHost: at.Host, Form: wire.Form_FORM_MDSS, Key: block.Key, Direct: manner.Direct, Rate: manner.Rate,
				}
			}
			byPart[place.Key()] = &wire.Replica{RecordDigest: new(block.Digest())[:], Tags: wire.NewTagsRef(block.Tags), StorageId: at.StorageID}
			byNode[at.UUID].Replicas = append(byNode[at.UUID].Replicas, byPart[place.Key()])
		}
		byPart[place.Key()].Positions = append(byPart[place.Key()].Positions, uint32(place.Position))
	}
	for _, replica := range byPart {
		slices.Sort(replica.Positions)
	}
	return slices.Collect(maps.Values(byNode)), nil
}
