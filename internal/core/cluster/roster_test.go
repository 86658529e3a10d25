package cluster

import (
	"fmt"
	"strings"
	"testing"
)

func TestParseSeed(t *testing.T) {
	value := strings.Repeat("ab", 32)
	if seed, err := ParseSeed(" 0x" + strings.ToUpper(value) + "\n"); err != nil || fmt.Sprintf("%x", seed) != value {
		t.Errorf("got %x, %v", seed, err)
	}
	first, _ := ParseSeed(value + "01")
	if second, err := ParseSeed(value + "02"); err != nil || first == second {
		t.Errorf("the end of a long value does not count: %v", err)
	}
	for _, bad := range []string{"", "42", value + "z"} {
		_, err := ParseSeed(bad)
		wantError(t, err, "32 digits")
	}
}
