package frame

import (
	"errors"
	"os"
	"strings"

	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Several reports whether --node is a list.
func (f NodeFlags) Several() bool { return strings.Contains(f.Node, ",") }

// Dial returns a client of the one member in --node, for the caller to close. It
// fills in the configuration's endpoints.
func (f NodeFlags) Dial(cfg client.Config) (*client.Client, error) {
	if f.Several() {
		return nil, errOneMember
	}
	return f.DialAll(cfg)
}

var errOneMember = Usagef("--node: this command calls one member; only watch, balance and receipt get take several")

// DialAll is Dial for a list of members.
func (f NodeFlags) DialAll(cfg client.Config) (*client.Client, error) {
	addresses := strings.Split(f.Node, ",")
	tokens, err := f.tokens(len(addresses))
	if err != nil {
		return nil, err
	}
	for i, address := range addresses {
		if _, err := remote.ParseTarget(address); err != nil {
			return nil, Usagef("--node: %w", err)
		}
		cfg.Endpoints = append(cfg.Endpoints, client.Endpoint{Address: address, CAFile: f.TLSCA, Token: tokens[i%len(tokens)]})
	}
	c, err := client.New(cfg)
	if err != nil {
		return nil, Usage(err)
	}
	for _, member := range remote.GroupOf(c).Members {
		member.ForCommand = true
	}
	return c, nil
}

// tokens are one for all members, or one for each.
func (f NodeFlags) tokens(members int) ([]string, error) {
	files := []string{f.TokenFile}
	if _, err := os.Stat(f.TokenFile); err != nil && members > 1 {
		files = strings.Split(f.TokenFile, ",")
	}
	if len(files) != 1 && len(files) != members {
		return nil, Usagef("--token-file names %d files for %d members; give one for all, or one for each, in the order of --node", len(files), members)
	}
	tokens := make([]string, len(files))
	for i, file := range files {
		var err error
		if file != "" {
			tokens[i], err = contract.ReadToken(file, textfile.Group.OrAnyone(f.AnySecretMode))
		}
		if errors.Is(err, textfile.ErrExposed) {
			return nil, Usagef("%w, or if it is mounted so, add --any-secret-mode", err)
		} else if err != nil {
			return nil, Usage(err)
		}
	}
	return tokens, nil
}

// CheckReplaceable refuses a path that an atomic write must not take the place of.
func CheckReplaceable(flag, path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return Usagef("%s: %s is not a plain file; give the name of one", flag, textfile.Printable(path))
	}
	return nil
}
