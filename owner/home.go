// Package owner does everything that takes the secret key: it tags files and signs the journal.
//
// It believes only the NameNode about what has changed, and never tags bytes a second time without
// checking them against their old tags, where those can still be checked.
package owner

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/home"
	"github.com/holdfast/holdfast/internal/journal"
	"github.com/holdfast/holdfast/internal/keyring"
	"github.com/holdfast/holdfast/internal/pki"
)

// The files that only the owner's home has.
const (
	secretFile       = "owner.key"
	authorityKeyFile = "ca.key"
	chainFile        = "chain"

	secretType = "HOLDFAST OWNER KEY V1" //nolint:gosec // a label
)

// Init creates the owner's home, with new keys and a new CA.
func Init(dir string, settings []byte) (*home.Home, error) {
	seed := make([]byte, cpdp.SeedSize)
	_, _ = rand.Read(seed) // never fails: it ends the program first
	secret, err := cpdp.NewSecretKey(seed)
	if err != nil {
		return nil, err
	}
	public, err := secret.Public()
	if err != nil {
		return nil, err
	}
	authority, err := pki.NewAuthority(public.ID())
	if err != nil {
		return nil, err
	}
	own, err := pki.Issue(authority, pki.Identity{Role: pki.Owner, Name: "owner"})
	if err != nil {
		return nil, err
	}
	files := commonFiles(public, authority, own, settings)
	files[secretFile] = home.EncodePEM(secretType, seed)
	files[authorityKeyFile] = authority.Key
	files[chainFile] = []byte(indexhash.NewID().String() + "\n")
	if err := home.Create(dir, files); err != nil {
		return nil, err
	}
	return home.Open(dir)
}

func commonFiles(public *cpdp.PublicKey, authority, own pki.Pair, settings []byte) map[string][]byte {
	return map[string][]byte{
		home.SettingsFile: settings, home.PublicKeyFile: public.Bytes(), home.AuthorityFile: authority.Certificate,
		home.CertificateFile: own.Certificate, home.KeyFile: own.Key,
	}
}

// Enrolment says whom to make a home for.
type Enrolment struct {
	pki.Identity
	// Hosts is where its certificate is valid for TLS.
	Hosts    []string
	Dir      string
	Settings []byte
	// Private adds the secrets that check SIVS and EIVS tags.
	Private bool
}

// Issue makes a certificate with the home's CA.
func Issue(h *home.Home, who pki.Identity, hosts ...string) (pki.Pair, error) {
	key, err := readOwn(h, authorityKeyFile)
	if err != nil {
		return pki.Pair{}, err
	}
	return pki.Issue(pki.Pair{Certificate: h.Credentials.PEM(), Key: key}, who, hosts...)
}

// Enroll creates the home of another role, with nothing that can sign for the owner, and pins in it the
// journal's heads as the owner last saw them.
func Enroll(h *home.Home, e Enrolment) error {
	issued, err := Issue(h, e.Identity, e.Hosts...)
	if err != nil {
		return err
	}
	pins, err := journal.ReadPins(h.Path(home.PinsFile))
	if err != nil {
		return err
	}
	files := commonFiles(h.Key, pki.Pair{Certificate: h.Credentials.PEM()}, issued, e.Settings)
	files[home.PinsFile] = pins.Bytes()
	for n, successor := range h.Keys.Successors() {
		files[keyring.FileName(uint32(n+1))] = successor
	}
	if e.Private {
		secrets, err := readSecrets(h)
		if err != nil {
			return err
		}
		files[home.VerifierFile] = home.EncodePEM(home.VerifierType, secrets.verifierSeeds()...)
	}
	return home.Create(e.Dir, files)
}

func readOwn(h *home.Home, name string) ([]byte, error) {
	data, _, err := h.ReadSecret(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s has no %s; this takes the owner's home", h.Dir, name)
	}
	return data, err
}

func readChain(h *home.Home) (chain indexhash.ID, err error) {
	data, err := readOwn(h, chainFile)
	if err != nil {
		return chain, err
	}
	if err := chain.UnmarshalText([]byte(strings.TrimSpace(string(data)))); err != nil {
		return chain, fmt.Errorf("%s: %w", h.Path(chainFile), err)
	}
	return chain, nil
}
