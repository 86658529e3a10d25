package audit

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/overlap"
)

func TestMain(m *testing.M) {
	overlap.Tests()
	m.Run()
}
