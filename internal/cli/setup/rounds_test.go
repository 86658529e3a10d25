package setup_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestInitWritesTheRoundsThatItPrints(t *testing.T) {
	for flags, want := range map[string]float64{
		"": 1, "--rounds 2": 2, "--protocol wbb": 2, "--protocol bracha": 2, "--protocol bracha --rounds 1": 1,
		"--w 4 --k 2": 1, "--protocol wbb --w 4 --k 2": 2, "--preset paper": 2, "--preset paper --rounds 1": 1,
	} {
		dir := t.TempDir()
		made := clitest.Run(t, append([]string{"init", dir, "--members", "6", "--faults", "1", "--json"}, strings.Fields(flags)...)...).Want(0).Object()
		read := clitest.Run(t, "plan", "--cluster", filepath.Join(dir, "cluster.toml"), "--json").Want(0).Object()
		if made["rounds"] != want || read["rounds"] != want {
			t.Errorf("%q: init said %v rounds, and the file has %v", flags, made["rounds"], read["rounds"])
		}
	}
	for flags, want := range map[string]string{
		"--rounds 0": "give 1 or 2", "--rounds 3": "give 1 or 2",
		"--protocol wbb --rounds 1": "witnesses need 2", "--preset paper --rounds 1": "witnesses need 2",
	} {
		clitest.Run(t, append([]string{"init", t.TempDir(), "--members", "4"}, strings.Fields(flags)...)...).Want(clitest.Usage, want)
	}
}
