package wire

import (
	"crypto/ed25519"
	"errors"

	"github.com/holdfast/holdfast/cpdp/mdss"
	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/keyring"
)

func (p *VaultParties) digest() []byte {
	return new(indexhash.Hash("vault/parties", p.GetOwner(), p.GetStorage(), appendNumbers(nil, p.GetKey())))[:]
}

// Sign has the owner vouch for the parties, so that nobody can bring an arbiter two of their own making.
func (p *VaultParties) Sign(key ed25519.PrivateKey) { p.Signature = ed25519.Sign(key, p.digest()) }

// Open checks that signature.
func (p *VaultParties) Open(ring *keyring.Ring) (parties mdss.Parties, err error) {
	keys, err := ring.Key(p.GetKey())
	if err != nil || !ed25519.Verify(keys.Public.SigningKey(), p.digest(), p.GetSignature()) {
		return parties, errors.New("the vault's parties do not carry the owner's signature")
	}
	var ownerErr error
	parties.Bases = keys.Public
	parties.Owner, ownerErr = mdss.ParseIdentity(p.Owner)
	parties.Storage, err = mdss.ParseIdentity(p.Storage)
	return parties, errors.Join(ownerErr, err)
}

// Decode checks the lengths, and no more.
func (c *VaultChallenge) Decode() (mdss.Challenge, error) {
	root, err := mdss.ParseRoot(c.GetRoot())
	if err != nil || len(c.Nonce) != 32 || len(c.Positions) > mdss.MaxPositions {
		return mdss.Challenge{}, errors.New("malformed challenge")
	}
	return mdss.Challenge{Root: root, Positions: c.Positions, Nonce: [32]byte(c.Nonce)}, nil
}

// Decode turns whatever is malformed into a response whose signature fails.
func (r *VaultResponse) Decode() mdss.Response {
	response := mdss.Response{Nodes: r.GetNodes(), Proof: r.GetProof()}
	response.Root, _ = mdss.ParseRoot(r.GetRoot())
	copy(response.Signature[:], r.GetSignature())
	return response
}
