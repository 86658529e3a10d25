package cluster

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/quote"
)

// DefaultPort is the first port that a new cluster takes.
const DefaultPort = 7000

const maxHostBytes = 253

var (
	// Underscores break the rules of DNS, but container names have them.
	hostPattern = regexp.MustCompile(`^([A-Za-z0-9_][A-Za-z0-9_-]{0,62}\.)*[A-Za-z0-9_][A-Za-z0-9_-]{0,62}\.?$`)
	onlyDigits  = regexp.MustCompile(`^[0-9.]+$`)
	zonePattern = regexp.MustCompile(`^[A-Za-z0-9_.-]*$`)
)

// Address is a host and a port. Host has no brackets.
type Address struct {
	Host string
	Port uint16
}

// ParseAddress reads an address that other members can dial.
func ParseAddress(text string) (Address, error) {
	address, err := ParseListenAddress(text)
	if err != nil {
		return Address{}, err
	}
	ip, _ := netip.ParseAddr(address.Host)
	switch ip = ip.Unmap(); {
	case address.Host == "" || ip.IsUnspecified():
		err = errors.New(`names no one host; give the name or IP address that the others dial, and keep this one for "listen" in node.toml`)
	case ip.IsMulticast():
		err = errors.New("is a multicast address; give the member's own")
	case address.Port == 0:
		err = errors.New("has port 0, which nobody can dial; use one from 1 to 65535")
	}
	if err != nil {
		return Address{}, fmt.Errorf("address %s %w", quote.Short(text), err)
	}
	return address, nil
}

// ParseListenAddress also allows an empty or unspecified host, and port 0.
func ParseListenAddress(text string) (Address, error) {
	address, err := splitAddress(text)
	if err != nil {
		return Address{}, fmt.Errorf("address %s %w", quote.Short(text), err)
	}
	return address, nil
}

func splitAddress(text string) (Address, error) {
	if strings.Contains(text, "/") {
		return Address{}, errors.New("looks like a URL or a subnet; write only HOST:PORT")
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil || port == "" {
		return Address{}, hintAtPort(text)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return Address{}, errors.New("has a bad port; use a number from 1 to 65535")
	}
	if host != "" && !validHost(host) {
		return Address{}, errors.New("has a bad host; use an IP address, or a name of ASCII letters, digits, '-' and '.'")
	}
	return Address{Host: host, Port: uint16(number)}, nil
}

func hintAtPort(text string) error {
	host := strings.Trim(strings.TrimSuffix(text, "]:"), "[]")
	if !validHost(host) {
		host = strings.TrimSuffix(host, ":")
	}
	switch {
	case !validHost(host):
		return fmt.Errorf("is not HOST:PORT; write it like 10.0.0.5:%[1]d, node.example:%[1]d or [::1]:%[1]d", DefaultPort)
	case strings.Contains(host, ":"):
		return fmt.Errorf("needs brackets round its IPv6 host, and then a port, as in %s", Address{host, DefaultPort})
	}
	return fmt.Errorf("has no port; add one, as in %s", Address{host, DefaultPort})
}

func validHost(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return zonePattern.MatchString(ip.Zone())
	}
	return len(host) <= maxHostBytes && hostPattern.MatchString(host) && !onlyDigits.MatchString(host)
}

// String is the form that net.Dial takes.
func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

// Loopback reports whether only this machine can reach the address.
func (a Address) Loopback() bool {
	ip, err := netip.ParseAddr(a.canonicalHost())
	return err == nil && ip.IsLoopback()
}

// Overlaps reports whether one machine cannot listen on both addresses.
func (a Address) Overlaps(b Address) bool {
	return a.Port == b.Port && a.Port != 0 && (a.everywhere() || b.everywhere() || a.canonical() == b.canonical())
}

func (a Address) everywhere() bool {
	ip, _ := netip.ParseAddr(a.canonicalHost())
	return a.Host == "" || ip.IsUnspecified()
}

// canonical is the same for two spellings of one address.
func (a Address) canonical() string { return Address{a.canonicalHost(), a.Port}.String() }

func (a Address) canonicalHost() string {
	if ip, err := netip.ParseAddr(a.Host); err == nil {
		return ip.Unmap().String()
	}
	host := strings.TrimSuffix(strings.ToLower(a.Host), ".")
	if host == "localhost" {
		return "127.0.0.1"
	}
	return host
}

// SameAddress reports whether two valid addresses differ at most in spelling.
func SameAddress(a, b string) bool {
	first, firstError := ParseAddress(a)
	second, secondError := ParseAddress(b)
	return firstError == nil && secondError == nil && first.canonical() == second.canonical()
}
