package indexhash

import "fmt"

// Scheme says how a block's tags are made and proved.
type Scheme uint8

// The schemes. The zero value is CPDP.
const (
	CPDP Scheme = iota
	SIVS
	EIVS
	// Combined has a SIVS tag and then an EIVS tag for each fragment.
	Combined
	// MDSS is for the copies that the vault stores.
	MDSS
)

var schemes = [...]struct {
	name    string
	tagSize int
}{{"cpdp", TagSize}, {"sivs", TagSize}, {"eivs", EIVSTagSize}, {"sivs+eivs", maxTagSize}, {"mdss", TagSize}}

// The lengths of tags. Every scheme but EIVS has one point.
const (
	TagSize     = 48
	EIVSTagSize = TagSize + 32
	maxTagSize  = TagSize + EIVSTagSize
)

// String returns the scheme's name on the command line.
func (s Scheme) String() string {
	if s.validate() != nil {
		return fmt.Sprintf("scheme(%d)", uint8(s))
	}
	return schemes[s].name
}

// TagSize returns the bytes that are stored for each fragment.
func (s Scheme) TagSize() int { return schemes[s].tagSize }

// Private reports whether checking a proof takes a secret.
func (s Scheme) Private() bool { return s == SIVS || s == EIVS || s == Combined }

func (s Scheme) validate() error {
	if int(s) >= len(schemes) {
		return fmt.Errorf("scheme %d: %w", uint8(s), ErrVersion)
	}
	return nil
}
