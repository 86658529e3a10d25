// Package remote lies under the public client. It calls running members, and words
// their failures for a person.
package remote

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/errno"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// maxResponseBytes has room for the largest message, and the largest file, of any cluster.
const maxResponseBytes = 112 << 20

// Target is where a node's API is.
type Target struct {
	Address cluster.Address
	TLS     bool
}

// ParseTarget reads HOST:PORT, with or without a scheme. Beyond loopback it is
// always TLS, so a token never crosses a network in the clear.
func ParseTarget(text string) (Target, error) {
	rest, secure := strings.CutPrefix(strings.TrimSuffix(strings.TrimSpace(text), "/"), "https://")
	rest, plain := strings.CutPrefix(rest, "http://")
	address, err := cluster.ParseListenAddress(rest)
	switch {
	case err != nil:
		return Target{}, err
	case address.Port == 0:
		return Target{}, fmt.Errorf("address %s has port 0; give the port of api.listen in the member's node.toml", textfile.Quote(text))
	case address.Host == "":
		address.Host = "127.0.0.1"
	}
	if plain && !address.Loopback() {
		return Target{}, fmt.Errorf("%s is not this machine, and from elsewhere a node speaks only TLS; use https://%s", textfile.Quote(text), address)
	}
	return Target{Address: address, TLS: secure || !address.Loopback()}, nil
}

// Credentials are all optional.
type Credentials struct {
	// CAFile replaces the system's certificate authorities, and turns TLS on.
	CAFile string
	Token  string
}

// Client is a connection to one node. Another service's client is made from its
// HTTP, URL and Options.
type Client struct {
	api.NodeServiceClient
	HTTP    *http.Client
	URL     string
	Options connect.ClientOption
	// ForCommand makes Explain name the flags of wcast, and not the Go client's fields.
	ForCommand bool

	target    Target
	transport *transport
}

// New connects at the first call.
func New(target Target, credentials Credentials) (*Client, error) {
	target.TLS = target.TLS || credentials.CAFile != ""
	transport, err := newTransport(target.TLS, credentials)
	if err != nil {
		return nil, err
	}
	location := url.URL{Scheme: "http", Host: target.Address.String()}
	if target.TLS {
		location.Scheme = "https"
	}
	c := &Client{
		HTTP: &http.Client{
			Transport:     transport,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		URL: location.String(), target: target, transport: transport,
		// No member compresses, and a faulty one would do so only to get past the limits.
		Options: connect.WithClientOptions(connect.WithReadMaxBytes(maxResponseBytes), connect.WithCodec(countingCodec{}), connect.WithAcceptCompression("gzip", nil, nil)),
	}
	c.NodeServiceClient = api.NewNodeServiceClient(c.HTTP, c.URL, c.Options)
	return c, nil
}

// Close drops the connection, once no call uses it.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Explain turns a call's error into one that names the node, the cause and the
// remedy. connect.CodeOf still works on it.
func (c *Client) Explain(err error) error {
	failure, ok := errors.AsType[*connect.Error](err)
	if _, done := errors.AsType[blamed](err); done || !ok {
		return err
	}
	return blamed{explained{fmt.Sprintf("node %s: %s", c.target.Address, textfile.Printable(oneLine(c.diagnose(failure)))), err}}
}

// Unavailable reports whether a call failed on its way, or at a member that cannot serve just now.
func Unavailable(err error) bool {
	_, ofCall := errors.AsType[*connect.Error](err)
	return ofCall && !connect.IsWireError(err) || connect.CodeOf(err) == connect.CodeUnavailable
}

func (c *Client) diagnose(failure *connect.Error) string {
	if connect.IsWireError(failure) {
		return failure.Message()
	}
	address, authority, patience := "Endpoint.Address", "Endpoint.CAFile", "allow more time"
	if c.ForCommand {
		address, authority, patience = "--node", "--tls-ca", "raise --timeout"
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](failure); ok {
		if _, unknown := errors.AsType[x509.UnknownAuthorityError](untrusted.Err); unknown {
			return "its certificate is from no known authority; if this is the API's port, give the certificate or its authority with " + authority
		}
		return fmt.Sprintf("its certificate is refused (%v); use a name that it lists, or renew it", untrusted.Err)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](failure); ok || errors.Is(failure, http.ErrSchemeMismatch) {
		return "it does not speak TLS; leave out https:// and " + authority
	}
	whichPort := address + " is api.listen in its node.toml"
	dial, _ := errors.AsType[*net.OpError](failure)
	switch {
	case errno.Refused(failure):
		return "nothing listens there; check that wcast run is running, and that " + whichPort
	case dial != nil && dial.Op == "dial":
		return fmt.Sprintf("cannot connect (%v); check that %s", dial.Err, whichPort)
	case failure.Code() == connect.CodeDeadlineExceeded:
		return "no answer in time; check that it is running, or " + patience
	// Connect gives this code to a write on a closed connection too.
	case failure.Code() == connect.CodeCanceled && !errors.Is(failure, syscall.EPIPE) && !errors.Is(failure, syscall.ECONNRESET):
		return "interrupted"
	case c.transport.answered.Load():
		return fmt.Sprintf("the connection was lost (%s)", failure.Message())
	}
	return fmt.Sprintf("no API answers there (%s); check that %s, not the peers' port, and add https:// if it has TLS", failure.Message(), whichPort)
}

type explained struct {
	text  string
	cause error
}

func (e explained) Error() string { return e.text }
func (e explained) Unwrap() error { return e.cause }
