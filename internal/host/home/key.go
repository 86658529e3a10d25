package home

import (
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const maxKeyBytes = 64 << 10

var keyFormat = textfile.Format{Kind: "member key", Version: 1}

type keyFile struct {
	textfile.Heading
	Public string `toml:"public"`
	Secret string `toml:"secret"`
}

// LoadKey reads a member's key file, and refuses one that others can read.
func LoadKey(path string) (*identity.PrivateKey, error) { return Settings{}.loadKey(path) }

func (s Settings) loadKey(path string) (*identity.PrivateKey, error) {
	text, err := textfile.ReadSecret(path, maxKeyBytes, textfile.Owner.OrAnyone(s.AnySecretMode))
	if err != nil {
		return nil, ExplainExposed(err)
	}
	key, err := parseKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

func parseKey(text string) (*identity.PrivateKey, error) {
	var file keyFile
	if err := keyFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	var seed [32]byte
	if err := identity.ParseHex(seed[:], file.Secret); err != nil {
		return nil, fmt.Errorf("secret: %w; put back your own copy of the file", err)
	}
	key := identity.KeyFromSeed(seed)
	// Any 32 bytes make a key, so only the public part can show up damage.
	if public, err := identity.ParsePublicKey(file.Public); err != nil || public != key.Public() {
		return nil, errors.New("the secret does not give the public key beside it, so the file is damaged; put back your own copy of it")
	}
	return key, nil
}

func encodeKey(key *identity.PrivateKey) []byte {
	return fmt.Appendf(nil, "# Whoever reads this file can act as the member. Keep it private, and back it up.\n%spublic = %q\nsecret = \"%x\"\n",
		keyFormat.Heading(), key.Public(), key.Seed())
}
