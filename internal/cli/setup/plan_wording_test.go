package setup_test

import (
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestPlanSpeaksOfOneFaultyMember(t *testing.T) {
	result := clitest.Run(t, "plan", "--members", "16", "--faults", "1").Want(clitest.Success)
	if text := strings.Join(strings.Fields(result.Stdout), " "); strings.Contains(text, "1 faulty members") || !strings.Contains(text, "the one faulty member") {
		t.Error(text)
	}
}
