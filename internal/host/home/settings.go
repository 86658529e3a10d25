package home

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// DefaultAPIAddress is where the client API listens if node.toml does not say.
const DefaultAPIAddress = "127.0.0.1:7001"

const maxSettingsBytes = 1 << 20

var settingsFormat = textfile.Format{Kind: "node", Version: 1}

// Settings are what one member decides alone, in node.toml.
type Settings struct {
	Listen    string // for peers; empty is the member's address in the cluster file
	LogLevel  slog.Level
	LogFormat string // "text" or "json"
	Coding    engine.Coding
	// AnySecretMode takes files of secrets whatever their permissions.
	AnySecretMode bool
	// KeepAll has the member prune nothing, whatever the cluster's retention.
	KeepAll bool
	API     APISettings
}

// APISettings say where and how the client API is served. Load resolves their
// paths against the member's directory.
type APISettings struct {
	Listen    string `toml:"listen,omitempty"`
	TLSCert   string `toml:"tls_cert,omitempty"`
	TLSKey    string `toml:"tls_key,omitempty"`
	TokenFile string `toml:"token_file,omitempty"`
	// ClientsFile lists further tokens, each with its rights and quota.
	ClientsFile string `toml:"clients_file,omitempty"`
	Pprof       bool   `toml:"pprof,omitempty"`
	// PeerMetrics is true if it is nil.
	PeerMetrics *bool `toml:"peer_metrics,omitempty"`

	anySecretMode bool
}

// NeedsToken reports whether clients must show one.
func (a APISettings) NeedsToken() bool { return a.TokenFile != "" || a.ClientsFile != "" }

// SecretAudience is who may have access to the API's key and tokens.
func (a APISettings) SecretAudience() textfile.Audience {
	return textfile.Group.OrAnyone(a.anySecretMode)
}

// ExplainExposed names the setting for a file whose mode cannot be changed.
func ExplainExposed(err error) error {
	if errors.Is(err, textfile.ErrExposed) {
		return fmt.Errorf("%w, or if it is mounted so, put any_secret_mode = true at the top of %s", err, SettingsFile)
	}
	return err
}

type settingsFile struct {
	textfile.Heading
	Listen        string      `toml:"listen,omitempty"`
	LogLevel      string      `toml:"log_level,omitempty"`
	LogFormat     string      `toml:"log_format,omitempty"`
	Coding        string      `toml:"coding,omitempty"`
	AnySecretMode bool        `toml:"any_secret_mode,omitempty"`
	KeepAll       bool        `toml:"keep_all,omitempty"`
	API           APISettings `toml:"api,omitempty"`
}

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "": slog.LevelInfo, "info": slog.LevelInfo,
	"warn": slog.LevelWarn, "warning": slog.LevelWarn, "error": slog.LevelError,
}

func parseSettings(text string) (Settings, error) {
	var file settingsFile
	if err := settingsFormat.Decode(text, &file); err != nil {
		return Settings{}, err
	}
	level, known := logLevels[strings.ToLower(strings.TrimSpace(file.LogLevel))]
	if !known {
		return Settings{}, fmt.Errorf(`log_level is %s; use "debug", "info", "warn" or "error"`, textfile.Quote(file.LogLevel))
	}
	settings := Settings{Listen: file.Listen, LogLevel: level, LogFormat: file.LogFormat, AnySecretMode: file.AnySecretMode, KeepAll: file.KeepAll, API: file.API}.normalized()
	if err := settings.Coding.UnmarshalText([]byte(cmp.Or(file.Coding, "auto"))); err != nil {
		return Settings{}, fmt.Errorf("coding: %w", err)
	}
	return settings, settings.validate()
}

func (s Settings) normalized() Settings {
	s.Listen = strings.TrimSpace(s.Listen)
	s.LogFormat = cmp.Or(strings.ToLower(strings.TrimSpace(s.LogFormat)), "text")
	s.API.Listen = cmp.Or(strings.TrimSpace(s.API.Listen), DefaultAPIAddress)
	s.API.anySecretMode = s.AnySecretMode
	return s
}

func (s Settings) validate() error {
	if s.LogFormat != "text" && s.LogFormat != "json" {
		return fmt.Errorf(`log_format is %s; use "text" or "json"`, textfile.Quote(s.LogFormat))
	}
	if s.Listen != "" {
		if _, err := cluster.ParseListenAddress(s.Listen); err != nil {
			return fmt.Errorf("listen: %w", err)
		}
	}
	return s.API.validate()
}

func (a APISettings) validate() error {
	address, err := cluster.ParseListenAddress(a.Listen)
	switch {
	case err != nil:
		return fmt.Errorf("api.listen: %w", err)
	case (a.TLSCert == "") != (a.TLSKey == ""):
		return errors.New("api.tls_cert and api.tls_key go together; set both, or neither")
	case !address.Loopback() && (a.TLSCert == "" || !a.NeedsToken()):
		return fmt.Errorf("api.listen is %s, which other machines can reach; set api.tls_cert, api.tls_key and api.token_file or api.clients_file, or listen on 127.0.0.1", address)
	}
	return nil
}

func (a *APISettings) resolve(dir string) {
	for _, path := range []*string{&a.TLSCert, &a.TLSKey, &a.TokenFile, &a.ClientsFile} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
}

func (s Settings) encode() []byte {
	var coding string
	if s.Coding != engine.CodingAuto {
		coding = s.Coding.String()
	}
	return fmt.Appendf(nil, `# This member's own settings. SIGHUP reloads all but the addresses, log_format, coding and keep_all.
%s
# Where to listen for peers, if not on this member's address in cluster.toml.
%s

log_level = %q # debug, info, warn or error
log_format = %q # text or json
%skeep_all = true # prune nothing, even if the cluster has retention

# When to send a large body in pieces that the others pass on: auto, always or never.
%s

[api]
listen = %q
# Listening beyond loopback takes all three. Paths start from this directory.
%s
%s
%s
`, settingsFormat.Heading(), optional("listen", s.Listen, "0.0.0.0:7000"),
		strings.ToLower(s.LogLevel.String()), s.LogFormat, commentUnless(s.KeepAll), optional("coding", coding, "auto"), s.API.Listen,
		optional("tls_cert", s.API.TLSCert, "api.crt"),
		optional("tls_key", s.API.TLSKey, "api.key"),
		optional("token_file", s.API.TokenFile, "api.token"))
}

func commentUnless(set bool) string {
	if set {
		return ""
	}
	return "# "
}

// optional writes an unset key as a comment that shows how to set it.
func optional(key, value, example string) string {
	if value == "" {
		return fmt.Sprintf("# %s = %q", key, example)
	}
	return fmt.Sprintf("%s = %q", key, value)
}
