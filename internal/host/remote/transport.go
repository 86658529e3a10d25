package remote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/host/errno"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	dialTimeout = 10 * time.Second
	// StartupPatience lets a command follow `wcast run &` at once.
	StartupPatience = 2 * time.Second
	// pingInterval is how soon a silent connection is tested.
	pingInterval = 15 * time.Second

	maxAuthorityBytes = 4 << 20
)

// transport speaks HTTP/2, which streams need, and adds the token.
type transport struct {
	*http.Transport
	token string
	// answered tells a node that went away from one that never was there.
	answered atomic.Bool
}

func newTransport(secure bool, credentials Credentials) (_ *transport, err error) {
	t := &transport{Transport: &http.Transport{
		DialContext: dialPatiently, TLSHandshakeTimeout: dialTimeout, TLSClientConfig: &tls.Config{}, DisableCompression: true,
		Protocols: new(http.Protocols), HTTP2: &http.HTTP2Config{SendPingTimeout: pingInterval},
	}}
	t.Protocols.SetHTTP2(secure)
	t.Protocols.SetUnencryptedHTTP2(!secure)
	if credentials.CAFile != "" {
		if t.TLSClientConfig.RootCAs, err = textfile.Load(credentials.CAFile, maxAuthorityBytes, parseAuthorities); err != nil {
			return nil, err
		}
	}
	if t.token = credentials.Token; t.token != "" {
		if err := textfile.CheckToken(t.token); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *transport) RoundTrip(request *http.Request) (*http.Response, error) {
	if t.token != "" {
		request = request.Clone(request.Context())
		request.Header.Set("Authorization", "Bearer "+t.token)
	}
	response, err := t.Transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if boundErrors(request, response); response.StatusCode == http.StatusOK {
		t.answered.Store(true)
		if watchdog, ok := request.Context().Value(watchdogKey{}).(*Watchdog); ok {
			response.Body = heardBody{response.Body, watchdog}
		}
	}
	return response, nil
}

func dialPatiently(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	for began := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		conn, err := dialer.DialContext(ctx, network, address)
		if !errno.Refused(err) || time.Since(began) > StartupPatience {
			return conn, err
		}
	}
}

func parseAuthorities(text string) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM([]byte(text)) {
		return nil, errors.New(`holds no certificate; give a PEM file, with "BEGIN CERTIFICATE" in it`)
	}
	return pool, nil
}
