package member

import (
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
)

func TestPositionFileServesOneWatchAtATime(t *testing.T) {
	env, path := &frame.Env{Stdout: io.Discard, Stderr: io.Discard}, filepath.Join(t.TempDir(), "position")
	for range 2 {
		first, err := openPositionFile(env, path)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := openPositionFile(env, path); err == nil || !strings.Contains(err.Error(), "another watch") {
			t.Errorf("a second watch gets %v", err)
		}
		if err := first.wait(); err != nil {
			t.Fatal(err)
		}
	}
}
