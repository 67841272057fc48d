package home

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/holdfast/holdfast/internal/textfile"
)

// Encrypted reports whether a file's content is under a passphrase.
func Encrypted(data []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(data), []byte(armor.Header)) }

// Encrypt returns an armored age file, which the age tool opens too.
func Encrypt(data []byte, passphrase string) ([]byte, error) {
	recipient, err := age.NewScryptRecipient(passphrase)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	text := armor.NewWriter(&out)
	w, err := age.Encrypt(text, recipient)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(data)
	err = errors.Join(err, w.Close(), text.Close())
	return out.Bytes(), err
}

// Decrypt reverses Encrypt.
func Decrypt(data []byte, passphrase string) ([]byte, error) {
	identity, err := age.NewScryptIdentity(passphrase)
	if err != nil {
		return nil, err
	}
	r, err := age.Decrypt(armor.NewReader(bytes.NewReader(data)), identity)
	if errors.As(err, new(*age.NoIdentityMatchError)) {
		return nil, errors.New("wrong passphrase")
	} else if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

// ReadSecret returns a file of the home, and the passphrase that it is under, if any.
func (h *Home) ReadSecret(name string) (data []byte, passphrase string, err error) {
	if data, _, err = textfile.Read(h.Path(name)); err != nil || !Encrypted(data) {
		return data, "", err
	}
	if err = errors.New("it is encrypted"); h.Passphrase != nil {
		passphrase, err = h.Passphrase()
	}
	if err == nil {
		data, err = Decrypt(data, passphrase)
	}
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", h.Path(name), err)
	}
	return data, passphrase, nil
}

// WriteSecret replaces a file of the home, under the passphrase unless that is empty.
func (h *Home) WriteSecret(name string, data []byte, passphrase string) (err error) {
	if passphrase != "" {
		if data, err = Encrypt(data, passphrase); err != nil {
			return err
		}
	}
	return textfile.Write(h.Path(name), 0o600, data)
}
