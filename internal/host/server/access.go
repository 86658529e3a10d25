package server

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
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
		var err error
		if access.certificate, err = loadCertificate(settings); err != nil {
			return Access{}, err
		}
	}
	return access, nil
}

func (a Access) guard(next http.Handler, metrics *metrics, log *refusalLog) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if err := a.check(r); err != nil {
			if connect.CodeOf(err) == connect.CodeUnauthenticated {
				w.Header().Set("WWW-Authenticate", "Bearer")
			}
			metrics.refused.WithLabelValues(refusedAccess).Inc()
			log.note(time.Now(), r, err)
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
