// Plant shows that the simulator's checker can fail. It plants one fault at a time
// in the product's code, through a build overlay that leaves the tree alone, and
// demands that a campaign catch it. Run it from the repository's root:
//
//	go run ./scripts/plant [NAME...]
//
// With the fault planted, `wcast sim --random --seed` replays the seed that it prints.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	failedSeed = regexp.MustCompile(`failures: \[\{(\d+) ([^}]*)`)
	failedTest = regexp.MustCompile(`--- FAIL: (\S+)`)
)

func main() {
	log.SetFlags(0)
	names, survivors := os.Args[1:], 0
	for _, name := range names {
		if !slices.ContainsFunc(hunts, func(h hunt) bool {
			return slices.ContainsFunc(h.mutations, func(m mutation) bool { return m.name == name })
		}) {
			log.Fatalf("there is no fault %q; scripts/plant/faults.go lists them", name)
		}
	}
	for _, h := range hunts {
		for _, m := range h.mutations {
			if len(names) > 0 && !slices.Contains(names, m.name) {
				continue
			}
			output, err := h.run(m)
			if err != nil {
				log.Fatalf("%s: %v", m.name, err)
			}
			if how := h.caught(output); how != "" {
				fmt.Printf("caught    %-27s %.130s\n", m.name, how)
			} else {
				fmt.Printf("SURVIVED  %s\n%s", m.name, output)
				survivors++
			}
		}
	}
	if survivors > 0 {
		log.Fatalf("%d faults were not caught", survivors)
	}
}

// caught says how a test's output shows the fault, or is empty.
func (h hunt) caught(output string) string {
	if match := failedSeed.FindStringSubmatch(output); match != nil {
		return fmt.Sprintf("seed %s: %s", match[1], strings.ReplaceAll(match[2], "\n", " "))
	}
	if match := failedTest.FindStringSubmatch(output); match != nil && h.test != "" {
		return match[1]
	}
	return ""
}

// apply returns the path of the mutation's file under root, and its text with the fault.
func (m mutation) apply(root string) (path, mutant string, err error) {
	if path, err = filepath.Abs(filepath.Join(root, "internal", "core", m.file)); err != nil {
		return "", "", err
	}
	source, err := os.ReadFile(path)
	if err != nil || !strings.Contains(string(source), m.right) {
		return "", "", errors.Join(err, fmt.Errorf("%s does not hold %q", m.file, m.right))
	}
	return path, strings.ReplaceAll(string(source), m.right, m.wrong), nil
}

func (h hunt) run(m mutation) (string, error) {
	original, text, err := m.apply(".")
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp("", "wcast-plant-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
	replacements, err := json.Marshal(map[string]any{"Replace": map[string]string{original: mutant}})
	if err = errors.Join(err, os.WriteFile(mutant, []byte(text), 0o600), os.WriteFile(overlay, replacements, 0o600)); err != nil {
		return "", err
	}
	tests := []string{h.pkg, "-run", h.test}
	if h.test == "" {
		tests = []string{"./internal/lab/sim/campaign", "-run", "TestRandomScenarios", "-family", h.family, "-runs", strconv.Itoa(h.seeds)}
	}
	// The test is meant to fail, so only its output says anything.
	output, _ := exec.Command("go", append([]string{"test", "-vet=off", "-ldflags=-w", "-overlay", overlay}, tests...)...).CombinedOutput()
	return string(output), nil
}
