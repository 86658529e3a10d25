package server

import (
	"fmt"
	"net"
	"path/filepath"

	"github.com/witnesscast/witnesscast/internal/host/home"
)

// Listen opens the API's port, and reads who may call, as a member's directory says.
// A listener that is given stands for api.listen, and is closed on an error.
func Listen(dir string, given net.Listener) (_ net.Listener, _ Access, err error) {
	defer func() {
		if err != nil && given != nil {
			given.Close()
		}
	}()
	settings, err := home.LoadSettings(dir)
	if err != nil {
		return nil, Access{}, err
	}
	path := filepath.Join(dir, home.SettingsFile)
	access, err := LoadAccess(settings.API)
	if err != nil {
		return nil, Access{}, fmt.Errorf("%s: %w", path, err)
	}
	if given == nil {
		listener, err := net.Listen("tcp", settings.API.Listen)
		if err != nil {
			return nil, Access{}, fmt.Errorf("cannot serve the API: %w; free that address, or change api.listen in %s", err, path)
		}
		return listener, access, nil
	}
	if tcp, is := given.Addr().(*net.TCPAddr); (!is || !tcp.IP.IsLoopback()) && (access.certificate == nil || access.grants == nil) {
		return nil, Access{}, fmt.Errorf("the listener on %s is not on loopback; set api.tls_cert, api.tls_key and api.token_file or api.clients_file in %s", given.Addr(), path)
	}
	return given, access, nil
}
