package pki

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/holdfast/holdfast/indexhash"
)

// ErrUntrusted marks a certificate that is not from this deployment, or not for the role expected.
var ErrUntrusted = errors.New("untrusted certificate")

// Identity is who holds a certificate.
type Identity struct {
	Role Role
	Name string
}

// IdentityOf reads a certificate that has been verified.
func IdentityOf(c *x509.Certificate) Identity {
	return Identity{Role(strings.Join(c.Subject.OrganizationalUnit, ",")), c.Subject.CommonName}
}

// SpeaksFor reports whether this is an agent of the DataNode with that UUID and host name.
func (i Identity) SpeaksFor(uuid, host string) bool {
	return i.Role == Agent && (strings.EqualFold(i.Name, uuid) || strings.EqualFold(i.Name, host))
}

// Trust checks certificates against a deployment's CA.
type Trust struct {
	root  *x509.Certificate
	roots *x509.CertPool
}

// NewTrust reads the CA's certificate and checks that it belongs to the owner's key.
func NewTrust(authority []byte, owner indexhash.Digest) (*Trust, error) {
	block, _ := pem.Decode(authority)
	if block == nil {
		return nil, errors.New("the CA's certificate is not PEM")
	}
	root, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return nil, fmt.Errorf("the CA's certificate: %w", err)
	}
	if root.Subject.SerialNumber != owner.String() {
		return nil, errors.New("wrong key: the public key is not the one that the CA was made for")
	}
	t := &Trust{root, x509.NewCertPool()}
	t.roots.AddCert(root)
	return t, nil
}

// PEM returns the CA's certificate.
func (t *Trust) PEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: t.root.Raw})
}

// DER returns the CA's certificate in its one canonical form.
func (t *Trust) DER() []byte { return slices.Clone(t.root.Raw) }

func (t *Trust) verify(c *x509.Certificate, at time.Time) (Identity, error) {
	if _, err := c.Verify(x509.VerifyOptions{Roots: t.roots, CurrentTime: at, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}); err != nil {
		return Identity{}, fmt.Errorf("%w: %w", ErrUntrusted, err)
	}
	return IdentityOf(c), nil
}

// Signer returns who signed a digest, with a certificate that was valid at the given time.
func (t *Trust) Signer(certificate []byte, digest indexhash.Digest, signature []byte, at time.Time) (Identity, error) {
	c, err := x509.ParseCertificate(certificate)
	if err != nil {
		return Identity{}, fmt.Errorf("%w: %w", ErrUntrusted, err)
	}
	if err := c.CheckSignature(x509.PureEd25519, digest[:], signature); err != nil {
		return Identity{}, errors.New("the signature is not over what was asked")
	}
	return t.verify(c, at)
}

// Credentials is one process's certificate and whom it trusts.
type Credentials struct {
	*Trust
	Identity
	pair tls.Certificate
	key  ed25519.PrivateKey
}

// NewCredentials checks a certificate against its key and the CA.
func NewCredentials(trust *Trust, own Pair) (*Credentials, error) {
	pair, err := tls.X509KeyPair(own.Certificate, own.Key)
	if err != nil {
		return nil, err
	}
	key, ok := pair.PrivateKey.(ed25519.PrivateKey)
	if !ok {
		return nil, errors.New("the certificate's key is not Ed25519")
	}
	who, err := trust.verify(pair.Leaf, time.Now())
	return &Credentials{trust, who, pair, key}, err
}

// Sign signs a labelled digest. TLS never signs a bare 32 bytes, so the two uses cannot be confused.
func (c *Credentials) Sign(digest indexhash.Digest) (certificate, signature []byte) {
	return c.pair.Leaf.Raw, ed25519.Sign(c.key, digest[:])
}

// ServerConfig accepts any client of the deployment. Each call checks the role.
func (c *Credentials) ServerConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{c.pair},
		ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: c.roots,
	}
}

// ClientConfig accepts only a server with the wanted role, and the wanted name if one is given.
func (c *Credentials) ClientConfig(want Identity) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{c.pair},
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection checks the chain and the role in place of a host name
		VerifyConnection: func(state tls.ConnectionState) error {
			got, err := c.verify(state.PeerCertificates[0], time.Now())
			if err == nil && (got.Role != want.Role || want.Name != "" && got.Name != want.Name) {
				err = fmt.Errorf("%w: the server is %s %q, not %s", ErrUntrusted, got.Role, got.Name, want.Role)
			}
			return err
		},
	}
}
