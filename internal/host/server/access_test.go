package server

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

const testToken = "0123456789abcdef0123"

func TestWebPagesAreRefused(t *testing.T) {
	f := serve(t, loneNode(t))
	for _, header := range [][2]string{
		{"Origin", "https://example.com"}, {"Origin", "null"}, {"Origin", "http://localhost:3000"},
		{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"},
		// Names that a page's own DNS could point at this machine.
		{"Host", "example.com:7001"}, {"Host", "localhost.example.com"}, {"Host", "127.0.0.1.example.com:7001"}, {"Host", "0.0.0.0:7001"},
	} {
		for _, route := range [][2]string{{"POST", api.NodeServiceBroadcastProcedure}, {"OPTIONS", api.NodeServiceBroadcastProcedure}, {"GET", watchPath}, {"GET", "/metrics"}} {
			status, body := f.plain(route[0], route[1], "{}", "Content-Type", "application/json", header[0], header[1])
			wantAnswer(t, status, body, http.StatusForbidden, "permission_denied")
		}
	}
	// A form can post this type with no preflight, and old browsers add no Origin.
	status, body := f.plain("POST", api.NodeServiceBroadcastProcedure, "{}", "Content-Type", "text/plain")
	if wantAnswer(t, status, body, http.StatusBadRequest); f.node.Cursor() != 0 {
		t.Error("a page's broadcast was delivered")
	}
	for _, header := range [][2]string{{"Host", "localhost:7001"}, {"Host", "LOCALHOST"}, {"Host", "[::1]:7001"}, {"Host", "127.0.0.2"}, {"Sec-Fetch-Site", "none"}} {
		status, body := f.plain("GET", "/metrics", "", header[0], header[1])
		wantAnswer(t, status, body, http.StatusOK)
	}
}

func writePrivate(t *testing.T, path, text string) string {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// writeSecrets saves them as an editor on Windows might.
func writeSecrets(t *testing.T, dir string) home.APISettings {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	write := func(name, text string) string {
		return writePrivate(t, filepath.Join(dir, name), "\uFEFF"+strings.ReplaceAll(text, "\n", "\r\n"))
	}
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return home.APISettings{
		TLSCert:   write("api.crt", encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, public, private)))),
		TLSKey:    write("api.key", encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private)))),
		TokenFile: write("api.token", testToken+" \n"),
	}
}

func TestTLSAndToken(t *testing.T) {
	dir := t.TempDir()
	files := writeSecrets(t, dir)
	f := serve(t, loneNode(t), func(c *Config) { c.Access = must(LoadAccess(files)) })
	good := f.dial(remote.Credentials{CAFile: files.TLSCert, Token: tokenIn(files.TokenFile)})
	must(api.NewNodeServiceClient(good.HTTP, good.URL, connect.WithGRPC()).Broadcast(f.ctx, &api.BroadcastRequest{}))

	wrongToken := writePrivate(t, filepath.Join(dir, "wrong"), testToken+"x")
	for phrase, credentials := range map[string]remote.Credentials{
		"--token-file":    {CAFile: files.TLSCert},
		"token is wrong":  {CAFile: files.TLSCert, Token: tokenIn(wrongToken)},
		"Endpoint.CAFile": {CAFile: writeSecrets(t, t.TempDir()).TLSCert, Token: tokenIn(files.TokenFile)},
		"add https://":    {Token: tokenIn(files.TokenFile)},
	} {
		node := f.dial(credentials)
		if _, err := node.Broadcast(f.ctx, &api.BroadcastRequest{}); err == nil || !strings.Contains(node.Explain(err).Error(), phrase) {
			t.Errorf("got %v, want %q", node.Explain(err), phrase)
		}
	}
	anonymous := f.dial(remote.Credentials{CAFile: files.TLSCert})
	for path, want := range map[string]int{healthPath: 200, "/metrics": 401, watchPath: 401, "/healthz/../watch": 401} {
		response, err := anonymous.HTTP.Get(anonymous.URL + path)
		if err != nil {
			t.Fatal(err)
		}
		if response.Body.Close(); response.StatusCode != want {
			t.Errorf("%s without a token: got %d, want %d", path, response.StatusCode, want)
		}
	}
	if f.node.Cursor() != 1 {
		t.Errorf("the log ends at %d", f.node.Cursor())
	}
}

func TestCertificateIsRenewedWithoutARestart(t *testing.T) {
	dir := t.TempDir()
	files := writeSecrets(t, dir)
	keeper := newCertificateKeeper(must(loadCertificate(files)), slog.New(slog.DiscardHandler))
	later := func() *x509.Certificate {
		keeper.check(time.Now())
		return must(keeper.tlsConfig().GetCertificate(nil)).Leaf
	}
	first := later()
	if writePrivate(t, files.TLSKey, "half written"); !later().Equal(first) {
		t.Error("a broken renewal replaced the certificate")
	}
	if writeSecrets(t, dir); later().Equal(first) {
		t.Error("a renewal went unnoticed")
	}
}

func TestCertificateThatEndsIsWarnedOf(t *testing.T) {
	var log strings.Builder
	held := must(loadCertificate(writeSecrets(t, t.TempDir())))
	keeper := newCertificateKeeper(held, slog.New(slog.NewTextHandler(&log, nil)))
	const day = 24 * time.Hour
	for _, step := range []struct {
		left time.Duration
		want string
	}{{15 * day, ""}, {13 * day, "about to expire"}, {13*day - time.Minute, ""}, {time.Minute, "about to expire"}, {0, "has expired"}} {
		log.Reset()
		if keeper.check(held.until.Add(-step.left)); !strings.Contains(log.String(), step.want) || step.want == "" && log.Len() > 0 {
			t.Errorf("with %s left: got %q, want %q", step.left, log.String(), step.want)
		}
	}
}

func TestRefusalsAreLoggedWithinBounds(t *testing.T) {
	var log strings.Builder
	refusals := &refusalLog{logger: slog.New(slog.NewTextHandler(&log, nil))}
	guard := newGuard(Access{grants: map[tokenHash]*grant{}}, refusals)
	guard.metrics = newMetrics(Config{}, nil)
	request := httptest.NewRequest(http.MethodGet, "http://localhost/%0a"+strings.Repeat("x", 5000), nil)
	request.Header.Set("Authorization", "Bearer "+testToken)
	for range 100 {
		guard.protect(http.NotFoundHandler()).ServeHTTP(httptest.NewRecorder(), request)
	}
	refusals.note(time.Now().Add(refusalInterval), "", "", errStopping)
	lines := strings.Split(strings.TrimSpace(log.String()), "\n")
	if len(lines) != 2 || !strings.Contains(lines[0], "token is wrong") || !strings.Contains(lines[0], request.RemoteAddr) ||
		!strings.HasSuffix(lines[1], "=99") || log.Len() > 1000 || strings.Contains(log.String(), testToken) {
		t.Errorf("got %q", lines)
	}
}

func TestBadSecretsAreNamed(t *testing.T) {
	for phrase, spoil := range map[string]func(home.APISettings){
		"openssl rand": func(s home.APISettings) { writePrivate(t, s.TokenFile, "\n") },
		"one word":     func(s home.APISettings) { writePrivate(t, s.TokenFile, "Bearer "+testToken) },
		"chmod 600":    func(s home.APISettings) { _ = os.Chmod(s.TokenFile, 0o644) },
		"api.tls_cert": func(s home.APISettings) { _ = os.Remove(s.TLSCert) },
		"both in PEM":  func(s home.APISettings) { _ = os.Rename(writeSecrets(t, t.TempDir()).TLSKey, s.TLSKey) },
	} {
		files := writeSecrets(t, t.TempDir())
		spoil(files)
		if _, err := LoadAccess(files); err == nil || !strings.Contains(err.Error(), phrase) || strings.Contains(err.Error(), testToken) {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
}
