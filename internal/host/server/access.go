package server

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

// tokenHash is what a token is looked up by, so the time taken tells nothing of it.
type tokenHash = [sha256.Size]byte

// Access says who may call, and what is shown. The zero value admits this
// machine's programs, and is for a loopback listener only.
type Access struct {
	// grants is nil if no token is needed.
	grants      map[tokenHash]*grant
	certificate *certificate

	profiles, noPeerMetrics bool
}

// LoadAccess reads the files that a member's settings name.
func LoadAccess(settings home.APISettings) (_ Access, err error) {
	access := Access{profiles: settings.Pprof, noPeerMetrics: settings.PeerMetrics != nil && !*settings.PeerMetrics}
	if access.grants, err = loadGrants(settings); err != nil {
		return Access{}, err
	}
	if settings.TLSCert != "" {
		if access.certificate, err = loadCertificate(settings); err != nil {
			return Access{}, err
		}
	}
	return access, nil
}

func loadGrants(settings home.APISettings) (map[tokenHash]*grant, error) {
	if !settings.NeedsToken() {
		return nil, nil
	}
	grants := make(map[tokenHash]*grant)
	if settings.TokenFile != "" {
		token, err := contract.ReadToken(settings.TokenFile, settings.SecretAudience())
		if err != nil {
			return nil, fmt.Errorf("api.token_file: %w", home.ExplainExposed(err))
		}
		grants[sha256.Sum256([]byte(token))] = grantAll()
	}
	if settings.ClientsFile == "" {
		return grants, nil
	}
	clients, err := settings.LoadClients()
	if err != nil {
		return nil, fmt.Errorf("api.clients_file: %w", err)
	}
	for _, c := range clients {
		hash := sha256.Sum256([]byte(c.Token))
		if grants[hash] != nil {
			return nil, fmt.Errorf("api.clients_file: the token of %s is also in api.token_file, which allows everything; give it one of its own", c.Name)
		}
		grants[hash] = newGrant(c.Name, c.Rights, c.Topics, *c.QuotaPercent)
	}
	return grants, nil
}

// Reload replaces the server's Access, whole or not at all. Calls end if their
// token has gone or has other rights. It is not safe for concurrent use.
func (s *Server) Reload(next Access) error {
	last := s.guard.access.Load()
	switch {
	case (next.certificate == nil) != (last.certificate == nil):
		return errors.New("turning TLS on or off takes a restart")
	case next.grants == nil && last.grants != nil:
		// A file that has gone missing must not open the member to everyone.
		return errors.New("they name no token, and opening the API to all takes a restart")
	}
	lapsed := next.inherit(last)
	if next.grants != nil {
		lapsed = append(lapsed, s.guard.anyone)
	}
	if next.certificate != nil {
		s.certificate.current.Store(next.certificate)
	}
	s.guard.access.Store(&next)
	for _, g := range lapsed {
		g.lapse()
	}
	return nil
}

// ReloadFrom is Reload with what a member's directory says now. It returns those settings.
func (s *Server) ReloadFrom(dir string) (home.Settings, error) {
	settings, err := home.LoadSettings(dir)
	if err != nil {
		return home.Settings{}, err
	}
	access, err := LoadAccess(settings.API)
	if err != nil {
		return home.Settings{}, err
	}
	return settings, s.Reload(access)
}

// inherit carries over what clients hold, and returns the grants that do not go on.
func (a Access) inherit(last *Access) (lapsed []*grant) {
	byName := make(map[string]*grant, len(a.grants))
	for _, g := range a.grants {
		byName[g.name] = g
	}
	for hash, old := range last.grants {
		g := byName[old.name]
		if g != nil {
			g.held = old.held
		}
		if g != nil && g == a.grants[hash] && slices.Equal(g.rights, old.rights) && slices.Equal(g.topics, old.topics) {
			g.valid, g.lapse = old.valid, old.lapse
		} else {
			lapsed = append(lapsed, old)
		}
	}
	return lapsed
}
