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
			if how, err := h.catch(m); err == nil {
				fmt.Printf("caught  %-27s %.150s\n", m.name, how)
			} else {
				fmt.Printf("MISSED  %-27s %v\n", m.name, err)
				survivors++
			}
		}
	}
	if survivors > 0 {
		log.Fatalf("%d faults were not caught", survivors)
	}
}

// catch says how the hunt finds a fault. What fails must pass without the fault.
func (h hunt) catch(m mutation) (how string, _ error) {
	output, err := m.runWith(h.tests("1", h.seeds))
	if err != nil {
		return "", err
	}
	var seed string
	if match := failedSeed.FindStringSubmatch(output); match != nil {
		seed, how = match[1], fmt.Sprintf("seed %s: %s", match[1], strings.ReplaceAll(match[2], "\n", " "))
	} else if match := failedTest.FindStringSubmatch(output); match != nil && h.test != "" {
		how = match[1]
	} else {
		return "", fmt.Errorf("no run showed it:\n%s", output)
	}
	if output, err := goTest(h.tests(seed, 1)...); err != nil {
		return "", fmt.Errorf("the same fails without it:\n%s", output)
	}
	return how, nil
}

// tests are the arguments of go test, for count seeds from first on.
func (h hunt) tests(first string, count int) []string {
	if h.test != "" {
		return []string{h.pkg, "-run", h.test}
	}
	return []string{"./internal/lab/sim/campaign", "-run", "TestFamily", "-family", h.family, "-first", first, "-runs", strconv.Itoa(count)}
}

func goTest(args ...string) (string, error) {
	output, err := exec.Command("go", append([]string{"test", "-vet=off", "-ldflags=-w"}, args...)...).CombinedOutput()
	return string(output), err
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

// runWith runs tests with the fault planted, and returns their output.
func (m mutation) runWith(tests []string) (string, error) {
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
	// The tests are meant to fail, so only their output says anything.
	output, _ := goTest(append([]string{"-overlay", overlay}, tests...)...)
	return output, nil
}
