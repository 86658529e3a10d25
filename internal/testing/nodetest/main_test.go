//go:build !longlog

package nodetest

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/witnesscast/witnesscast/internal/testing/overlap"
)

func TestMain(m *testing.M) {
	overlap.Tests()
	goleak.VerifyTestMain(m)
}
