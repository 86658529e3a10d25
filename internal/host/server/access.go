package server

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	maxPEMBytes = 1 << 20
	// certificateReload is how soon a renewed certificate is noticed.
	certificateReload = time.Minute
)

// Access says who may call. The zero value admits this machine's programs, and
// is for a loopback listener only.
type Access struct {
	tokenHash   *[sha256.Size]byte
	certificate *certificate
}

// LoadAccess reads the files that a member's settings name.
func LoadAccess(settings home.APISettings) (Access, error) {
	var access Access
	if settings.TokenFile != "" {
		token, err := contract.ReadToken(settings.TokenFile, settings.SecretAudience())
		if err != nil {
			return Access{}, fmt.Errorf("api.token_file: %w", home.ExplainExposed(err))
		}
		access.tokenHash = new(sha256.Sum256([]byte(token)))
	}
	if settings.TLSCert != "" {
		access.certificate = &certificate{certFile: settings.TLSCert, keyFile: settings.TLSKey, audience: settings.SecretAudience()}
		if err := access.certificate.load(); err != nil {
			return Access{}, err
		}
	}
	return access, nil
}

func (a Access) guard(next http.Handler, metrics *metrics) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if err := a.check(r); err != nil {
			if connect.CodeOf(err) == connect.CodeUnauthenticated {
				w.Header().Set("WWW-Authenticate", "Bearer")
			}
			metrics.refused.WithLabelValues(refusedAccess).Inc()
			refuse(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a Access) check(r *http.Request) error {
	switch {
	case fromWebPage(r.Header):
		return errorf(connect.CodePermissionDenied, "web pages may not use this API; call it from a server or a command line")
	case a.certificate == nil && !namesLoopback(r.Host):
		// A page can point its own name at 127.0.0.1, and so become this origin. It
		// cannot hide that name, nor have a certificate for it here.
		return errorf(connect.CodePermissionDenied, "the Host header is %s, but without TLS this API answers only to localhost and loopback addresses; use one of those", textfile.Quote(r.Host))
	case a.tokenHash == nil, r.URL.Path == healthPath, r.URL.Path == readyPath:
		return nil
	}
	return a.checkToken(r.Header.Get("Authorization"))
}

func (a Access) checkToken(authorization string) error {
	scheme, token, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return errorf(connect.CodeUnauthenticated, `this API needs a token; send the header "Authorization: Bearer TOKEN", or give wcast --token-file`)
	}
	hash := sha256.Sum256([]byte(strings.TrimSpace(token)))
	if subtle.ConstantTimeCompare(hash[:], a.tokenHash[:]) != 1 {
		return errorf(connect.CodeUnauthenticated, "the token is wrong; use the one in this node's api.token_file")
	}
	return nil
}

// fromWebPage is true of every request that a browser makes for a page. The
// server has no pages of its own, so no origin is welcome. An address that the
// user typed has the site "none".
func fromWebPage(header http.Header) bool {
	site := header.Get("Sec-Fetch-Site")
	return header.Get("Origin") != "" || site != "" && site != "none"
}

func namesLoopback(host string) bool {
	return cluster.Address{Host: (&url.URL{Host: host}).Hostname()}.Loopback()
}

func (a Access) tlsConfig(logger *slog.Logger) *tls.Config {
	if a.certificate == nil {
		return nil
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return a.certificate.current(logger), nil },
	}
}

// certificate follows its files, so that a renewal needs no restart.
type certificate struct {
	certFile, keyFile string
	audience          textfile.Audience // of the key

	mutex  sync.Mutex
	pair   *tls.Certificate
	readAt time.Time
}

func (c *certificate) current(logger *slog.Logger) *tls.Certificate {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if time.Since(c.readAt) >= certificateReload {
		if err := c.load(); err != nil {
			logger.Warn("keeping the API's earlier certificate", "error", err)
		}
	}
	return c.pair
}

func (c *certificate) load() error {
	c.readAt = time.Now()
	chain, err := textfile.Read(c.certFile, maxPEMBytes)
	if err != nil {
		return fmt.Errorf("api.tls_cert: %w", err)
	}
	key, err := textfile.ReadSecret(c.keyFile, maxPEMBytes, c.audience)
	if err != nil {
		return fmt.Errorf("api.tls_key: %w", home.ExplainExposed(err))
	}
	pair, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return fmt.Errorf("api.tls_cert %s and api.tls_key %s must be a certificate and its unencrypted key, both in PEM: %w", c.certFile, c.keyFile, err)
	}
	c.pair = &pair
	return nil
}
