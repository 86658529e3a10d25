package server

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/ledger"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// scrapeEverything returns the metrics of a member that has all there can be.
func scrapeEverything(t *testing.T) string {
	owner := must(ledger.CreateWallet(filepath.Join(t.TempDir(), "wallet"), "m0"))
	genesis := must(ledger.Genesis(map[ledger.Address]uint64{owner.Address(): 250}, []string{"m0", "m1"}))
	node := wcasttest.New(t, wcasttest.Options{Members: 2, Genesis: genesis}).Node(0)
	book := must(ledger.Open(node, t.TempDir()))
	t.Cleanup(func() { book.Close() })
	files := writeSecrets(t, t.TempDir())
	f := serve(t, node, func(c *Config) {
		c.Access, c.Ledger, c.LostLogLines = must(LoadAccess(files)), book, func() uint64 { return 3 }
	})
	scraper := f.dial(remote.Credentials{CAFile: files.TLSCert, Token: tokenIn(files.TokenFile)})
	must(scraper.Broadcast(f.ctx, &api.BroadcastRequest{}))
	response, err := scraper.HTTP.Get(scraper.URL + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return string(must(io.ReadAll(response.Body)))
}

func TestAlertsUseOnlyMetricsThatExist(t *testing.T) {
	body, rules := scrapeEverything(t), must(os.ReadFile("../../../deploy/alerts.yaml"))
	names := regexp.MustCompile(metricPrefix+`\w+`).FindAllString(string(rules), -1)
	for _, name := range names {
		if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(body) {
			t.Errorf("there is no metric %s", name)
		}
	}
	for _, name := range []string{"store_bytes", "disk_free_bytes", "fsync_seconds_count"} {
		if !regexp.MustCompile(name+` [1-9]`).MatchString(body) || len(names) == 0 {
			t.Errorf("%s is zero, or none of the %d alerts was found", name, len(names))
		}
	}
}

func TestManualListsEveryMetric(t *testing.T) {
	body := scrapeEverything(t)
	wantAnswer(t, 200, body, 200, "ledger_up 1", "ledger_supply 250", "log_lost_lines_total 3", `build_info{version="`,
		"# TYPE witnesscast_api_certificate_expiry_timestamp_seconds")
	manual := string(must(os.ReadFile("../../../docs/api.md")))
	for _, match := range regexp.MustCompile(`# TYPE `+metricPrefix+`(\w+)`).FindAllStringSubmatch(body, -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("docs/api.md lacks %s", match[1])
		}
	}
}
