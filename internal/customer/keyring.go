package customer

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/text"
)

const minKeySize = 32

// A Keyring is the file of --encryption-key-file. It is read for each use, so keys can change without a restart.
type Keyring struct {
	File string
	last atomic.Pointer[parsedKeys]
}

type parsedKeys struct {
	text string
	keys Keys
}

// Keys are those of a Keyring. There is at least one, and the first encrypts.
type Keys []key

// A key is what follows from one line of the file. Each use has a key of its own.
type key struct {
	id      string
	cipher  cipher.AEAD
	signing []byte
}

// Keys returns those that the file has now, or a *condition.Problem.
func (k *Keyring) Keys() (Keys, error) {
	if k.File == "" {
		return nil, noKey(errors.New("--encryption-key-file is not set"))
	}
	content, err := os.ReadFile(k.File)
	if err != nil {
		return nil, noKey(err)
	}
	if last := k.last.Load(); last != nil && last.text == string(content) {
		return last.keys, nil
	}
	keys, err := parseKeys(content)
	if err != nil {
		return nil, noKey(fmt.Errorf("%s: %w", k.File, err))
	}
	k.last.Store(&parsedKeys{string(content), keys})
	return keys, nil
}

func noKey(cause error) *condition.Problem {
	return condition.Problemf(v1alpha1.ReasonEncryptionKeyMissing,
		"there is no encryption key: %v. It belongs under encryption-key in the Secret outhook-portal. For a new installation, make one with: openssl rand -base64 32", cause)
}

func parseKeys(content []byte) (keys Keys, _ error) {
	lines, isText := text.FromSecret(content)
	if !isText {
		return nil, errors.New("it is binary, and must be text with one key on each line")
	}
	for line := range strings.FieldsFuncSeq(lines, func(r rune) bool { return r == '\n' || r == '\r' }) {
		switch line = strings.TrimSpace(line); {
		case line == "":
		case len(line) < minKeySize:
			return nil, fmt.Errorf("key %d has %d bytes, and must have at least %d on one line", len(keys)+1, len(line), minKeySize)
		default:
			keys = append(keys, newKey(line))
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("it is empty")
	}
	return keys, nil
}

func newKey(line string) key {
	// None of these fails for such lengths.
	derive := func(use string) []byte {
		derived, _ := hkdf.Key(sha256.New, []byte(line), nil, "outhook "+use, 32)
		return derived
	}
	block, _ := aes.NewCipher(derive("encryption"))
	gcm, _ := cipher.NewGCMWithRandomNonce(block)
	return key{id: hex.EncodeToString(derive("id")[:4]), cipher: gcm, signing: derive("signing")}
}

// IDs returns what a row has to say which key it needs. The first is that of the key which encrypts.
func (keys Keys) IDs() []string {
	ids := make([]string, len(keys))
	for i, k := range keys {
		ids[i] = k.id
	}
	return ids
}

// Sealed is something that has been encrypted.
type Sealed struct {
	KeyID string
	Bytes []byte
}

// seal encrypts for one row. In any other, the result cannot be opened.
func (keys Keys) seal(plain []byte, row string) Sealed {
	return Sealed{keys[0].id, keys[0].cipher.Seal(nil, nil, plain, []byte(row))}
}

func (keys Keys) open(sealed Sealed, row string) ([]byte, *condition.Problem) {
	i := slices.IndexFunc(keys, func(k key) bool { return k.id == sealed.KeyID })
	if i < 0 {
		return nil, condition.Problemf(v1alpha1.ReasonEncryptionKeyMissing,
			"the endpoint was encrypted with a key that --encryption-key-file lacks: put the earlier key back, as a further line of encryption-key in the Secret outhook-portal")
	}
	plain, err := keys[i].cipher.Open(nil, nil, sealed.Bytes, []byte(row))
	if err != nil {
		return nil, condition.Problemf(v1alpha1.ReasonInvalidSecret, "the endpoint's row has been changed outside Outhook, and cannot be decrypted: delete the endpoint, or restore the row")
	}
	return plain, nil
}

// Sign returns what shows the operator that a request is the portal's. It has a signature for each key, because the two may get
// a new one at different times.
func (keys Keys) Sign(uri string, body []byte) string {
	signatures := make([]string, len(keys))
	for i, k := range keys {
		signatures[i] = k.sign(uri, body)
	}
	return strings.Join(signatures, " ")
}

// Verify reports whether one of the signatures is good.
func (keys Keys) Verify(signatures, uri string, body []byte) bool {
	return slices.ContainsFunc(keys, func(k key) bool {
		wanted := []byte(k.sign(uri, body))
		return slices.ContainsFunc(strings.Fields(signatures), func(given string) bool { return hmac.Equal([]byte(given), wanted) })
	})
}

func (k key) sign(uri string, body []byte) string {
	mac := hmac.New(sha256.New, k.signing)
	mac.Write([]byte(uri + "\n"))
	mac.Write(body)
	return hex.EncodeToString(mac.Sum(nil))
}
