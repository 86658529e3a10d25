package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	maxPEMBytes = 1 << 20
	// certificateReload is how soon a renewed certificate is noticed.
	certificateReload = time.Minute
	// expiryNotice is how long before its end a certificate is warned of, and
	// expiryReminder how often. A short-lived one gets a fifth of its life.
	expiryNotice   = 14 * 24 * time.Hour
	expiryReminder = time.Hour
)

// certificate is the API's, with its key, as its files had it at one time.
type certificate struct {
	settings home.APISettings
	pair     tls.Certificate
	// from and until are those of the link in its chain that ends first.
	from, until time.Time
}

func loadCertificate(settings home.APISettings) (*certificate, error) {
	chain, err := textfile.Read(settings.TLSCert, maxPEMBytes)
	if err != nil {
		return nil, fmt.Errorf("api.tls_cert: %w", err)
	}
	key, err := textfile.ReadSecret(settings.TLSKey, maxPEMBytes, settings.SecretAudience())
	if err != nil {
		return nil, fmt.Errorf("api.tls_key: %w", home.ExplainExposed(err))
	}
	c := &certificate{settings: settings}
	if c.pair, err = tls.X509KeyPair([]byte(chain), []byte(key)); err != nil {
		return nil, fmt.Errorf("api.tls_cert %s and api.tls_key %s must be a certificate and its unencrypted key, both in PEM: %w", settings.TLSCert, settings.TLSKey, err)
	}
	for _, encoded := range c.pair.Certificate {
		if link, err := x509.ParseCertificate(encoded); err == nil && (c.until.IsZero() || link.NotAfter.Before(c.until)) {
			c.from, c.until = link.NotBefore, link.NotAfter
		}
	}
	return c, nil
}

// certificateKeeper follows a certificate's files, so that a renewal needs no
// restart, and warns if none comes.
type certificateKeeper struct {
	current atomic.Pointer[certificate]
	logger  *slog.Logger

	// told is when each complaint was last logged.
	told map[string]time.Time
}

func newCertificateKeeper(first *certificate, logger *slog.Logger) *certificateKeeper {
	k := &certificateKeeper{logger: logger, told: make(map[string]time.Time)}
	k.current.Store(first)
	return k
}

func (k *certificateKeeper) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &k.current.Load().pair, nil },
	}
}

func (k *certificateKeeper) keep(ctx context.Context) {
	for ; ctx.Err() == nil; sleep(ctx, certificateReload) {
		k.check(time.Now())
	}
}

func (k *certificateKeeper) check(now time.Time) {
	held := k.current.Load()
	if renewed, err := loadCertificate(held.settings); err != nil {
		k.complain(now, slog.LevelWarn, "keeping the API's earlier certificate", "error", err)
	} else if k.current.CompareAndSwap(held, renewed) && !renewed.until.Equal(held.until) {
		k.logger.Info("the API has a new certificate", "expires", renewed.until)
	}
	c := k.current.Load()
	switch left := c.until.Sub(now); {
	case left <= 0:
		k.complain(now, slog.LevelError, "the API's certificate has expired, and clients refuse it; renew it", "file", c.settings.TLSCert, "expired", c.until)
	case left < min(expiryNotice, c.until.Sub(c.from)/5):
		k.complain(now, slog.LevelWarn, "the API's certificate is about to expire; renew it", "file", c.settings.TLSCert, "expires", c.until)
	}
}

func (k *certificateKeeper) complain(now time.Time, level slog.Level, message string, details ...any) {
	if now.Sub(k.told[message]) >= expiryReminder {
		k.told[message] = now
		k.logger.Log(context.Background(), level, message, details...)
	}
}
