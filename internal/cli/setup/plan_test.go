package setup_test

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestPlanFigures(t *testing.T) {
	for call, want := range map[string]map[string]any{
		"--members 1024 --faults 10%":                                      {"protocol": "wbb", "rounds": 1.0, "w": 43.0, "v": 52.0, "k": 32.0, "risk": 4.73e-10},
		"--members 1024 --faults 341 --rounds 2":                           {"protocol": "wbb", "rounds": 2.0, "w": 345.0},
		"--members 64 --faults 21":                                         {"protocol": "bracha", "w": 40.0, "risk": 0.0, "stall": 9.651e-4},
		"--members 256 --faults 25 --rule nearest --w 33 --v 40 --k 24":    {"unsafe": 4.413e-22, "risk": 1.13e-10},
		"--members 1024 --faults 153 --rule radius --w 100 --k 45":         {"unsafe": 8.811e-12, "gathering_time": 2.392e12, "liveness_time": 1.308e8},
		"--members 64 --faults 2 --rule radius --w 10 --k 5":               {"unsafe": 0.0, "gathering_time": nil},
		"--members 1024 --faults 102 --preset paper":                       {"w": 20.0, "v": 30.0, "k": 9.0, "unsafe": 1.848e-4, "risk": 1.0},
		"--members 256 --faults 25 --rule radius --w 16 --k 8 --side 1024": {"stall": 0.02161, "gathering_time": 889000.0},
	} {
		got := clitest.Run(t, strings.Fields("plan --json "+call)...).Want(0).Object()
		for field, wanted := range want {
			value, present := got[field]
			number, isNumber := wanted.(float64)
			if !present || (value != wanted && (!isNumber || math.Abs(value.(float64)-number) > 0.01*number)) {
				t.Errorf("%s: %s is %v, want %v", call, field, value, wanted)
			}
		}
	}
}

func TestWrongCallsOfPlan(t *testing.T) {
	for call, want := range map[string]string{
		"":                                     "--members",
		"--members 12 --faults 4":              "nearest legal value is 3",
		"--members 100 --faults 40%":           "nearest legal value is 33",
		"--members 100 --faults 0.1":           "10%",
		"--members 100 --risk NaN":             "between 0 and 1",
		"--members 100 --risk 0":               "1e-300",
		"--members 100 --stall 1":              "between 0 and 1",
		"--members 100 --w 10":                 "--k",
		"--members 100 --w 10 --k 11":          "nearest legal value is 10",
		"--members 100 --monte-carlo 10":       "--rule radius",
		"--members 100 --report report.csv":    ".html",
		"--members 100 --cluster cluster.toml": "together",
		"--members 1024 --faults 153 --rule radius --w 100 --k 45 --monte-carlo 100": "try k =",
	} {
		clitest.Run(t, strings.Fields("plan "+call)...).Want(clitest.Usage, want)
	}
}

func TestPlanRatesAClusterFileAndWritesAReport(t *testing.T) {
	dir := t.TempDir()
	clitest.Run(t, "init", dir, "--members", "12", "--faults", "1").Want(0)
	clitest.Run(t, "plan", "--cluster", filepath.Join(dir, "cluster.toml"), "--report", filepath.Join(dir, "plan.html")).Want(0, "k is above")
	page, _ := os.ReadFile(filepath.Join(dir, "plan.html"))
	table, _ := os.ReadFile(filepath.Join(dir, "plan.csv"))
	if charts := strings.Count(string(page), "<svg"); charts != 4 || strings.Count(string(page), ">your plan: w =") < 3 || !strings.Contains(string(table), "monte-carlo,real walks") || strings.Contains(string(page)+string(table), "NaN") {
		t.Errorf("%d charts, and this data:\n%s", charts, table)
	}
}
