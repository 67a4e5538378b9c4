// Package chart tests what the Helm chart renders. test/e2e installs it.
package chart

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

const chart = "../../charts/duopool"

func helm(t *testing.T, args ...string) (string, error) {
	t.Helper()
	dir, err := exec.Command("../../hack/tool.sh", "helm").Output()
	if err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command(filepath.Join(strings.TrimSpace(string(dir)), "helm"), args...).CombinedOutput()
	return string(out), err
}

func render(t *testing.T, args ...string) string {
	t.Helper()
	out, err := helm(t, append([]string{"template", "duopool", chart}, args...)...)
	if err != nil {
		t.Fatal(out)
	}
	return out
}

func renderPools(t *testing.T, args ...string) pools.Pools {
	t.Helper()
	var configMap corev1.ConfigMap
	if err := yaml.Unmarshal([]byte(render(t, append(args, "--show-only=templates/pools.yaml")...)), &configMap); err != nil {
		t.Fatal(err)
	}
	parsed, err := pools.Parse([]byte(configMap.Data["pools.yaml"]))
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestLint(t *testing.T) {
	if out, err := helm(t, "lint", "--strict", chart, "--set=metrics.serviceMonitor.enabled=true,namespaces={a,b}"); err != nil {
		t.Error(out)
	}
}

func TestDefaultPoolsAreTheControllers(t *testing.T) {
	if diff := cmp.Diff(pools.Default(), renderPools(t), cmpopts.IgnoreUnexported(pools.Pool{})); diff != "" {
		t.Error(diff)
	}
}

func TestGivenFieldsReplaceTheDefaults(t *testing.T) {
	for cloud, label := range map[string]string{
		"gke": "cloud.google.com/gke-nodepool", "eks": "eks.amazonaws.com/nodegroup", "aks": "kubernetes.azure.com/agentpool", "karpenter": "karpenter.sh/nodepool",
	} {
		got := renderPools(t, "--values="+chart+"/values-"+cloud+".yaml")[v1alpha1.PoolB].Selector.MatchLabels
		if diff := cmp.Diff(map[string]string{label: "gpu"}, got); diff != "" {
			t.Error(cloud, diff)
		}
	}
	b := renderPools(t, `--set-json=pools.b.resources.limits={"amd.com/gpu":1,"nvidia.com/gpu":null}`)[v1alpha1.PoolB]
	if _, hasAMD := b.Resources.Limits["amd.com/gpu"]; !hasAMD || len(b.Resources.Limits) != 1 || len(b.Tolerations) != 1 {
		t.Errorf("got %+v", b)
	}
}

func TestSchedulerImageDropsTheVendorsSuffix(t *testing.T) {
	for _, version := range []string{"v1.33.5-eks-113cf36", "v1.33.5-gke.1080000", "1.33.5+k3s1"} {
		if !strings.Contains(render(t, "--kube-version="+version), `kube-scheduler:v1.33.5"`) {
			t.Errorf("wrong image for %s", version)
		}
	}
}

// Argo CD before 3.3.3 passes only the major and minor version.
func TestSchedulerImageWithNoPatchVersion(t *testing.T) {
	for _, version := range []string{"1.34", "v1.34"} {
		if !strings.Contains(render(t, "--kube-version="+version), `kube-scheduler:v1.34.0"`) {
			t.Errorf("wrong image for %s", version)
		}
	}
}

func TestSchemaRefusesMistakes(t *testing.T) {
	for setting, want := range map[string]string{
		"schedular.enabled=false": "schedular", "controller.replicas=two": "replicas", "pools.c.selector.matchLabels.x=z": "pools",
		"scheduler.name=default-scheduler": "name", "controller.maxSolverTime=1d": "maxSolverTime",
		"pools.b.pricePerSlotHour=$1": "pricePerSlotHour", "pools.b.autoscaling.bootTime=3m": "idleTime", "pools.b.autoscaling.bootTime=1d,pools.b.autoscaling.idleTime=1m": "bootTime",
		"controller.maxFinishedPods=-1": "maxFinishedPods", "pools.b.slots=0": "slots", "pools.b.maxSlots=4": "slots: auto", "pools.b.namespaces.team.weight=2": "set slots",
	} {
		if out, err := helm(t, "template", chart, "--set="+setting); err == nil || !strings.Contains(out, want) {
			t.Errorf("%s: got %.300s", setting, out)
		}
	}
}

func TestOnlyAutoSlotsMayReadNodesAndOtherPods(t *testing.T) {
	for setting, want := range map[string][2]bool{"pools.b.slots=null": {}, "pools.b.slots=8": {true, false}, "pools.a.slots=auto,pools.a.maxSlots=9": {true, true}} {
		rendered := render(t, "--set=scheduler.enabled=false,namespaces={a},"+setting)
		if got := [2]bool{strings.Contains(rendered, "name: duopool-sharing"), strings.Contains(rendered, "[nodes, pods]")}; got != want || strings.Contains(rendered, "- nodes\n") {
			t.Errorf("%s: got %v, want %v", setting, got, want)
		}
	}
	b := renderPools(t, `--set-json=pools.b={"slots":1000000,"namespaces":{"*":{"maxSlots":0},"team":{"weight":3}}}`)[v1alpha1.PoolB]
	if weight, limit := b.ShareOf("team"); b.ConfiguredSlots() != 1000000 || weight != 3 || *limit != 0 || len(b.Resources.Limits) != 1 {
		t.Errorf("got %+v", b)
	}
}

func TestOnlyAutoscaledPoolsGetTheirRightsAndPriorityClass(t *testing.T) {
	const autoscaled = `--set-json=pools.b={"pricePerSlotHour":"2.5","autoscaling":{"bootTime":"3m","idleTime":"auto","slotsPerNode":4,"startAhead":false}}`
	with, without := render(t, autoscaled), render(t)
	for _, part := range []string{"name: duopool-autoscaling", "kind: PriorityClass", "--placeholder-priority-class=duopool-placeholder"} {
		if !strings.Contains(with, part) || strings.Contains(without, part) {
			t.Errorf("%q does not follow autoscaling", part)
		}
	}
	got := renderPools(t, autoscaled)
	want := pools.AutoscalingSettings{BootTime: 3 * time.Minute, IdleTime: pools.GuessedIdleTime, IdleGuessed: true, SlotsPerNode: 4}
	if prices, _ := got.Flavors().SlotPrices(); got.Flavors().AutoscalingSettings()[1] != want || prices[1] != 2.5 {
		t.Errorf("got %+v at %v", got.Flavors().AutoscalingSettings(), prices)
	}
}

func TestAlertsAndDashboardUseMetricsThatExist(t *testing.T) {
	rendered := render(t, "--set=metrics.prometheusRule.enabled=true,metrics.dashboard.enabled=true", "--show-only=templates/monitoring.yaml")
	var dashboard corev1.ConfigMap
	if err := yaml.Unmarshal([]byte(rendered[:strings.LastIndex(rendered, "\n---")]), &dashboard); err != nil || !json.Valid([]byte(dashboard.Data["duopool.json"])) {
		t.Fatalf("%v in %s", err, rendered)
	}
	var source []byte
	for _, name := range []string{"workflow/metrics.go", "workflow/poolmetrics.go", "cron/metrics.go"} {
		content, err := os.ReadFile("../../controllers/" + name)
		if err != nil {
			t.Fatal(err)
		}
		source = append(source, content...)
	}
	declared := strings.ReplaceAll(string(source), `describe("`, `"duopool_pool_`)
	used := regexp.MustCompile(`duopool_\w+`).FindAllString(rendered, -1)
	for _, metric := range used {
		if !strings.Contains(declared, `"`+strings.TrimSuffix(strings.TrimSuffix(metric, "_bucket"), "_count")+`"`) {
			t.Errorf("the controller has no metric %s", metric)
		}
	}
	if len(used) < 10 || !strings.Contains(rendered, "kind: PrometheusRule") {
		t.Errorf("got %s", rendered)
	}
}

func TestMaxFinishedPodsOfZeroIsPassedOn(t *testing.T) {
	if strings.Contains(render(t), "--max-finished-pods") || !strings.Contains(render(t, "--set=controller.maxFinishedPods=0"), "--max-finished-pods=0") {
		t.Error("the flag does not follow the value")
	}
}

func TestFlavorsReachThePoolsFileAndGetTheirRights(t *testing.T) {
	const flavored = `--set-json=pools.b={"defaultFlavor":"big","flavors":[{"name":"big","slots":"auto"},{"name":"spot","spotOf":"big","autoscaling":{"bootTime":"3m","idleTime":"1m"}}]}`
	if spot := renderPools(t, flavored).Flavors().Named("spot"); !spot.Spot || len(spot.Resources.Limits) != 1 || spot.AutoscalingSettings().BootTime != 3*time.Minute {
		t.Errorf("got %+v", spot)
	}
	rendered := render(t, flavored)
	for _, part := range []string{"name: duopool-autoscaling", "name: duopool-sharing", "[nodes, pods]"} {
		if !strings.Contains(rendered, part) {
			t.Errorf("no %q", part)
		}
	}
}
