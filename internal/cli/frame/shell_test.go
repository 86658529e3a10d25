package frame

import "testing"

func TestShellWord(t *testing.T) {
	for path, want := range map[string]string{"a/m0": "a/m0", "-x": "./-x", "a b/$c": "'a b/$c'", "it's": `'it'\''s'`} {
		if got := ShellWord(path); got != want {
			t.Errorf("%s: got %s", path, got)
		}
	}
}
