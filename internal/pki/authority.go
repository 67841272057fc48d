// Package pki issues and checks the certificates that give each process its role.
//
// A certificate's organizational unit is the role and its common name is the name. Peers are known
// by those, not by their network addresses.
package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"regexp"
	"time"

	"github.com/holdfast/holdfast/indexhash"
)

// Role is what a certificate's holder may do.
type Role string

// The roles.
const (
	Owner     Role = "owner"
	Auditor   Role = "auditor"
	Extension Role = "namenode-ext"
	Agent     Role = "datanode-agent"
)

const (
	authorityYears   = 30
	certificateYears = 5
	// backdate allows for hosts whose clocks are behind.
	backdate = 24 * time.Hour
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:-]{0,252}$`)

// Pair is a certificate and its private key, in PEM.
type Pair struct{ Certificate, Key []byte }

// NewAuthority makes the CA of an owner's deployment. Its subject carries the id of the owner's
// public key, so that files from two deployments cannot be mixed unnoticed.
func NewAuthority(owner indexhash.Digest) (Pair, error) {
	return create(&x509.Certificate{
		Subject:  pkix.Name{CommonName: "Holdfast CA", SerialNumber: owner.String()},
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, MaxPathLenZero: true,
	}, authorityYears, nil)
}

// Issue makes a certificate for a role, valid for TLS at the given hosts.
func Issue(authority Pair, who Identity, hosts ...string) (Pair, error) {
	if !validName.MatchString(who.Name) {
		return Pair{}, fmt.Errorf("name %q: use up to 253 letters, digits, dots, colons, dashes and underscores", who.Name)
	}
	issuer, err := tls.X509KeyPair(authority.Certificate, authority.Key)
	if err != nil {
		return Pair{}, fmt.Errorf("the CA's key and certificate: %w", err)
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: who.Name, OrganizationalUnit: []string{string(who.Role)}},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return create(template, certificateYears, &issuer)
}

// create signs with the issuer's key, or with the new key if there is no issuer.
func create(template *x509.Certificate, years int, issuer *tls.Certificate) (Pair, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return Pair{}, err
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-backdate), time.Now().AddDate(years, 0, 0)
	template.BasicConstraintsValid = true
	parent, signer := template, crypto.PrivateKey(private)
	if issuer != nil {
		parent, signer = issuer.Leaf, issuer.PrivateKey
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, parent, public, signer)
	if err != nil {
		return Pair{}, err
	}
	key, err := x509.MarshalPKCS8PrivateKey(private)
	return Pair{
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
	}, err
}
