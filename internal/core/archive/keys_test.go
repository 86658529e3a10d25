package archive

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// A scan of one kind of record would take the other kind for damage.
func TestNoTwoKindsOfKeyShareAPrefix(t *testing.T) {
	files, _ := filepath.Glob("*.go")
	declaration, owners := regexp.MustCompile(`(\w+Prefix) += ('.')`), map[string]string{}
	for _, file := range files {
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range declaration.FindAllStringSubmatch(string(source), -1) {
			name, letter := match[1], match[2]
			if other, taken := owners[letter]; taken {
				t.Errorf("%s and %s are both %s", other, name, letter)
			}
			owners[letter] = name
		}
	}
	if owners["'b'"] != "bodyPrefix" {
		t.Errorf("found only %v", owners)
	}
}
