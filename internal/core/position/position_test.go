package position

import (
	"errors"
	"strings"
	"testing"
)

// Users store tokens, so this one must read the same for good.
const stored = "wcp1,0102000000000000,bank.a:57,m0:12,87305732"

func TestTokenKeepsItsForm(t *testing.T) {
	var p Position
	p.Pass("m0", 12)
	p.Pass("bank.a", 57)
	if err := p.Bind([32]byte{1, 2}); err != nil || p.Pass("m0", 12) || p.String() != stored {
		t.Fatalf("got %s, %v", &p, err)
	}
	read, err := Parse(" " + stored + "\r\n")
	if err != nil || read.Seq("bank.a") != 57 || read.Seq("m1") != 0 {
		t.Fatalf("got %v, %v", read, err)
	}
	if err := read.Bind([32]byte{1, 3}); !errors.Is(err, ErrBad) {
		t.Errorf("another cluster took it: %v", err)
	}
}

func TestDamagedTokenIsRefused(t *testing.T) {
	for at := 1; at < len(stored); at++ {
		for _, token := range []string{stored[:at], stored[at:], stored[:at] + string(stored[at]^1) + stored[at+1:]} {
			if p, err := Parse(token); !errors.Is(err, ErrBad) {
				t.Errorf("%s was read as %v", token, p)
			}
		}
	}
	if _, err := Parse("wcp2,x"); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later version gives %v", err)
	}
}
