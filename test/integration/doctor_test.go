package integration

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/client/doctor"
)

// diagnose runs the doctor with the test's own pools, and returns each finding as "STATUS check: message fix".
func (e *env) diagnose(code int, args ...string) string {
	e.Helper()
	stdout, _ := e.duopool(code, append([]string{"doctor", "-o", "json", "--runner-image=duopool", "--timeout=3m", e.flags[0]}, args...)...)
	var report doctor.Report
	e.Must(json.Unmarshal([]byte(stdout), &report))
	var lines strings.Builder
	for _, f := range report.Findings {
		fmt.Fprintf(&lines, "%s %s: %s %s\n", f.Status, f.Check, f.Message, f.Fix)
	}
	return lines.String()
}

func TestDoctorTriesTheControllerTheExtenderAndTheStores(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.dedicate(1, fmt.Sprintf("store: {url: 's3://%s?endpoint=%s', secretName: store}", s.a, s.endpoint))
	e.ExpectContains(e.diagnose(1, "--timeout=1ms"), "Fault controller: No controller")
	e.start()
	e.ExpectContains(e.diagnose(0), "OK crds: All 12", "OK controller", "OK extender", "OK quotas", "OK stores: A pod on pool A can write", "OK stores: A pod on pool B can write")
	if left := e.objects(s.a); len(left) > 0 {
		t.Errorf("the store has %v", left)
	}
	e.MustKubectl("patch", "secret", "store", "-p", `{"stringData":{"AWS_SECRET_ACCESS_KEY":"wrong"}}`)
	e.ExpectContains(e.diagnose(1), "Fault stores: A pod on pool B cannot use pools.b.store", "check the credentials")
	e.Eventually("the doctor to leave nothing", func() bool { return e.MustKubectl("get", "pods,dwf,workflowrecords", "-o", "name") == "" })
}

func TestDoctorReadsTheRefusalsOfQuotasAndLimitRanges(t *testing.T) {
	e := idle(t)
	e.dedicate(1)
	for _, c := range []struct{ kind, spec, says string }{
		{"ResourceQuota", "hard: {requests.nvidia.com/gpu: 0}", "Fault quotas: A task's pod on pool B is refused in " + e.Namespace.Namespace + ": exceeded quota"},
		{"ResourceQuota", "hard: {limits.memory: 1Gi}", "must specify limits.memory for: main Add a LimitRange"},
		{"LimitRange", "limits: [{type: Container, defaultRequest: {memory: 9Ti}}]", "asks for 9Ti of memory, which is more than any of its nodes has"},
		{"LimitRange", "limits: [{type: Pod, min: {cpu: 1}}]", "minimum cpu usage per Pod is 1"},
	} {
		file := e.file("limit.yaml", fmt.Sprintf("---\n{apiVersion: v1, kind: %s, metadata: {name: limit}, spec: {%s}}", c.kind, c.spec))
		e.MustKubectl("apply", "-f", file)
		e.Eventually("the doctor to say "+c.says, func() bool {
			out, _ := e.Command(t.Context(), "duopool", "doctor", "-n", e.Namespace.Namespace, "--read-only", e.flags[0]).Output()
			return strings.Contains(string(out), "FAULT    quotas") && strings.Contains(e.diagnose(1, "--read-only"), c.says)
		})
		e.MustKubectl("delete", "-f", file)
	}
}

func TestDoctorSaysWhatPodSecurityRefuses(t *testing.T) {
	e := running(t)
	e.dedicate(1, "store: {volume: {hostPath: {path: /srv}}}")
	e.MustKubectl("label", "namespace", e.Namespace.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	e.ExpectContains(e.diagnose(1), "Warning quotas: A task with no securityContext", "Fault stores: A pod on pool A that uses pools.b.store is refused: violates PodSecurity")
}

func TestDoctorSkipsWhatItsUserMayNotSee(t *testing.T) {
	e := idle(t)
	e.dedicate(1)
	e.ExpectContains(e.diagnose(0, "--as=nobody"), "OK crds", "Warning rights: To run and read Workflows", "create workflows.duopool.io",
		"Skipped installation", "Skipped controller", "Skipped pools", "Skipped taints", "Skipped quotas", "Skipped stores")
}
