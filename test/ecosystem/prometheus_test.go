//go:build ecosystem

package ecosystem

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/test/harness"
)

const prometheusConfig = `
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs: [{job_name: duopool, static_configs: [{targets: [%q]}]}]
`

// query returns the samples of an expression, as Prometheus's JSON. It returns "" if there are none, or if the server is not up yet.
func query(n *harness.Namespace, address, expression string) string {
	n.Helper()
	response, err := http.Get("http://" + address + "/api/v1/query?query=" + url.QueryEscape(expression))
	if err != nil {
		return ""
	}
	defer response.Body.Close()
	var answer struct {
		Error string
		Data  struct{ Result json.RawMessage }
	}
	if json.NewDecoder(response.Body).Decode(&answer) == nil && answer.Error != "" {
		n.Fatalf("%s: %s", expression, answer.Error)
	}
	return strings.TrimPrefix(string(answer.Data.Result), "[]")
}

func TestPrometheusRunsTheAlertsAndTheDashboardOnARealController(t *testing.T) {
	n := startCluster(t, "prometheus")
	files, metrics, prometheus := filepath.Join(n.Root, "charts", "duopool", "files"), proc.FreeAddress(), proc.FreeAddress()
	awaitSamples := func(expression string) {
		t.Helper()
		n.Eventually(expression, func() bool { return query(n, prometheus, expression) != "" })
	}
	startProgram(n, "prometheus", "--web.listen-address="+prometheus, "--storage.tsdb.path="+t.TempDir(),
		"--config.file="+writeFile(n, "prometheus.yaml", fmt.Sprintf(prometheusConfig, filepath.Join(files, "alerts.yaml"), metrics)))
	awaitSamples(`ALERTS{alertname="DuopoolHasNoLeader"}`)
	startController(n, "--metrics-bind-address="+metrics, "--pools="+writeFile(n, "pools.yaml", `b: {slots: 1, pricePerSlotHour: "3", tolerations: [{operator: Exists}]}`))
	awaitSamples(`duopool_workflows unless on () ALERTS`)

	for i := range 6 {
		n.ApplyWorkflow(fmt.Sprint("slow-", i), "tasks: [{name: a, duration: {b: 1ms}, command: [sleep, '1']}]")
		n.AwaitPhase(fmt.Sprint("slow-", i), v1alpha1.WorkflowSucceeded)
	}
	for i := range 3 {
		n.ApplyWorkflow(fmt.Sprint("failing-", i), "tasks: [{name: a, command: ['false']}]")
	}
	n.ApplyWorkflow("late", "lateAfter: 1s\ntasks: [{name: a, forEach: [1, 2], duration: {b: 1h}, command: [sleep, '9999']}]")
	for _, alert := range []string{"DuopoolRunsFail", "DuopoolRunsOutlastTheirPlans", "DuopoolRunIsLate"} {
		awaitSamples(`ALERTS{alertname="` + alert + `"}`)
	}
	awaitSamples(`increase(duopool_run_bill_total{placement="actual"}[1d]) > 0`)

	content, err := os.ReadFile(filepath.Join(files, "dashboard.json"))
	n.Must(err)
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if n.Must(json.Unmarshal(content, &dashboard)); len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			awaitSamples("(" + strings.ReplaceAll(target.Expr, "$__rate_interval", "5m") + ") >= 0")
		}
	}
}

// The alerts that take hours or days are tested on series that promtool plays.
func TestEachAlertFiresAndStaysQuiet(t *testing.T) {
	n := startCluster(t, "promtool")
	if out, err := n.Command(t.Context(), "promtool", "test", "rules", "testdata/alerts.yaml").CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
	rules, err := os.ReadFile(filepath.Join(n.Root, "charts", "duopool", "files", "alerts.yaml"))
	n.Must(err)
	tests, err := os.ReadFile("testdata/alerts.yaml")
	n.Must(err)
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllSubmatch(rules, -1) {
		n.ExpectContains(string(tests), `alertname="`+string(alert[1])+`"`)
	}
}
