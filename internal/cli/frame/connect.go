package frame

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/alecthomas/kong"

	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// NodeFlags are embedded in each command that calls a running member.
type NodeFlags struct {
	Node          string `default:"127.0.0.1:7001" env:"WCAST_NODE" placeholder:"HOST:PORT" help:"The member's API (default: ${default}). Beyond loopback, or after https://, it is called over TLS."`
	TLSCA         string `name:"tls-ca" env:"WCAST_TLS_CA" placeholder:"FILE" help:"Use TLS, and trust this certificate or authority in place of the system's."`
	TokenFile     string `env:"WCAST_TOKEN_FILE" placeholder:"FILE" help:"A file with the API's token."`
	AnySecretMode bool   `env:"WCAST_ANY_SECRET_MODE" help:"Take the token file whatever its permissions."`
}

// Connect is for the calls that the public client does not make. The caller closes
// the connection, and passes its errors through Explain.
func (f NodeFlags) Connect() (*remote.Client, error) {
	if f.Several() {
		return nil, errOneMember
	}
	target, err := remote.ParseTarget(f.Node)
	if err != nil {
		return nil, Usagef("--node: %w", err)
	}
	tokens, err := f.tokens(1)
	if err != nil {
		return nil, err
	}
	c, err := remote.New(target, remote.Credentials{CAFile: f.TLSCA, Token: tokens[0]})
	if err != nil {
		return nil, UsageError{err}
	}
	c.ForCommand = true
	return c, nil
}

// WithPatience applies a --timeout flag, whose zero means for ever.
func WithPatience(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}

// Patience is a --timeout flag as the client takes it.
func Patience(timeout time.Duration) time.Duration { return cmp.Or(timeout, -1) }

// Silence is for a client of one member, which has none to turn to before its --timeout.
const Silence = time.Hour

// CheckPatience refuses a negative --timeout.
func CheckPatience(timeout time.Duration) error {
	if timeout < 0 {
		return Usagef("--timeout is %s; give a time such as 30s, or 0 to wait for ever", timeout)
	}
	return nil
}

// Verbatim is an argument's exact bytes. In a plain string, kong replaces those
// that are not UTF-8, which would change a message or merge two keys.
type Verbatim string

func (v *Verbatim) Decode(ctx *kong.DecodeContext) error {
	token, err := ctx.Scan.PopValue("text")
	*v = Verbatim(fmt.Sprint(token.Value))
	return err
}

// CheckEdges objects to a retry key that a retry may well spell differently.
func (v Verbatim) CheckEdges() error {
	if key := string(v); textfile.HasUnseenEdge(key) {
		return fmt.Errorf("--key %s starts or ends with a character that cannot be seen, and a retry without that would not count as one", textfile.Quote(key))
	}
	return nil
}
