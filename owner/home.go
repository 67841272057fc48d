// Package owner does everything that takes the secret key: it tags files and signs the journal.
//
// It believes only the NameNode about what has changed, and never tags bytes a second time without
// checking them against their old tags, where those can still be checked.
package owner

import (
	"crypto/rand"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/holdfast/holdfast/cpdp"
	"github.com/holdfast/holdfast/indexhash"
	"github.com/holdfast/holdfast/internal/home"
	"github.com/holdfast/holdfast/internal/journal"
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
	files[secretFile] = pem.EncodeToMemory(&pem.Block{Type: secretType, Bytes: seed})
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

// Enroll creates the home of another role, with no secret of the owner's, and pins in it the
// journal's heads as the owner last saw them. Its certificate is valid for TLS at the hosts.
func Enroll(h *home.Home, who pki.Identity, hosts []string, dir string, settings []byte) error {
	key, err := readOwn(h, authorityKeyFile)
	if err != nil {
		return err
	}
	authority := pki.Pair{Certificate: h.Credentials.PEM(), Key: key}
	issued, err := pki.Issue(authority, who, hosts...)
	if err != nil {
		return err
	}
	pins, err := journal.ReadPins(h.Path(home.PinsFile))
	if err != nil {
		return err
	}
	files := commonFiles(h.Key, authority, issued, settings)
	files[home.PinsFile] = pins.Bytes()
	return home.Create(dir, files)
}

func readOwn(h *home.Home, name string) ([]byte, error) {
	data, err := os.ReadFile(h.Path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s has no %s; this takes the owner's home", h.Dir, name)
	}
	return data, err
}

func readSecret(h *home.Home) (*cpdp.SecretKey, error) {
	data, err := readOwn(h, secretFile)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode(data)
	if block == nil || block.Type != secretType {
		return nil, fmt.Errorf("%s is not a Holdfast secret key of a version known here", h.Path(secretFile))
	}
	secret, err := cpdp.NewSecretKey(block.Bytes)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", h.Path(secretFile), err)
	}
	if !secret.Matches(h.Key) {
		return nil, fmt.Errorf("wrong key: %s is not the secret half of %s", h.Path(secretFile), home.PublicKeyFile)
	}
	return secret, nil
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
