package remote

import (
	"fmt"
	"strings"
	"testing"
)

func TestParseTarget(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:7001":           "127.0.0.1:7001 tls=false",
		":7001":                    "127.0.0.1:7001 tls=false",
		"http://localhost:7001/":   "localhost:7001 tls=false",
		"[::1]:7001":               "[::1]:7001 tls=false",
		"https://127.0.0.1:7001":   "127.0.0.1:7001 tls=true",
		"node.example:7001":        "node.example:7001 tls=true",
		"http://node.example:7001": "only TLS",
		"localhost":                "has no port",
		"7001":                     "HOST:PORT",
		"::1":                      "brackets",
		"localhost:0":              "port 0",
	} {
		target, err := ParseTarget(text)
		got := fmt.Sprintf("%s tls=%t", target.Address, target.TLS)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
