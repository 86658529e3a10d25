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
	for bad, want := range map[string]string{"": "32 digits", "42": "32 digits", value[1:]: "has 63 digits", "abO" + value[3:]: `"o" after 2 digits`} {
		_, err := ParseSeed(bad)
		wantError(t, err, want)
	}
}
