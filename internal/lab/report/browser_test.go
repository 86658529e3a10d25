//go:build browser

package report

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/witnesscast/witnesscast/plan"
)

// The report runs no script, so a page around it does the measuring, at a phone's width.
const probe = `<iframe src="report.html" width="375" height="800" onload="
  const page = this.contentDocument, problems = [];
  const charts = [...page.querySelectorAll('svg')];
  for (const chart of charts) {
    const frame = chart.getBoundingClientRect();
    if (frame.height < 100 || chart.querySelectorAll('circle').length < 10) problems.push('empty chart');
    for (const part of chart.querySelectorAll('text, circle')) {
      const box = part.getBoundingClientRect();
      if (box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom) problems.push('clipped ' + part.textContent);
    }
  }
  page.querySelector('summary').click();
  if (!page.querySelector('td').checkVisibility()) problems.push('the data does not open');
  if (page.documentElement.scrollWidth > 375) problems.push('scrolls sideways');
  if (this.contentWindow.performance.getEntriesByType('resource').length) problems.push('loads something');
  document.title = charts.length + ' charts; problems: ' + problems.join(', ');
"></iframe>`

// Run it with: go test -tags browser ./internal/lab/report. It needs chromium.
func TestReportInABrowser(t *testing.T) {
	p, err := plan.For(plan.Request{Members: 256, Faults: 51})
	if err != nil {
		t.Fatal(err)
	}
	page, err := OfPlan(t.Context(), p, 1e-9, 1, nil)
	if err != nil {
		t.Fatal(err)
	}
	html, _ := page.HTML()
	dir := t.TempDir()
	for name, content := range map[string][]byte{"report.html": html, "probe.html": []byte(probe)} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	dom, err := exec.Command("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
		"--allow-file-access-from-files", "--user-data-dir="+dir, "--dump-dom", "file://"+filepath.Join(dir, "probe.html")).Output()
	if title := regexp.MustCompile(`<title>.*</title>`).Find(dom); err != nil || string(title) != "<title>4 charts; problems: </title>" {
		t.Errorf("%s: %v", title, err)
	}
}
