package taskpod

import (
	"fmt"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

func at(second int) string { return fmt.Sprintf(`"2026-01-01T00:00:%02dZ"`, second) }

func deleted(asked, grace int) string {
	return fmt.Sprintf("generation: 2, deletionTimestamp: %s, deletionGracePeriodSeconds: %d", at(asked+grace), grace)
}

func mainEnded(code int, reason string) string {
	return fmt.Sprintf(`containerStatuses: [{name: main, state: {terminated: {exitCode: %d, reason: %s, finishedAt: %s}}}]`, code, reason, at(10))
}

func podWith(t *testing.T, meta, status string) *corev1.Pod {
	return parse[corev1.Pod](t, fmt.Sprintf(`{metadata: {annotations: {duopool.io/main-container: main}, %s},
		spec: {terminationGracePeriodSeconds: 30, initContainers: [{name: init}], containers: [{name: main}]}, status: {%s}}`, meta, status))
}

// The kubelet's three messages for a pod that passes its own limit, and one for a node that runs low.
const (
	emptyDirFull  = `Usage of EmptyDir volume "s" exceeds the limit "1Mi". `
	podFull       = `Pod ephemeral local storage usage exceeds the total limit of containers 1Mi. `
	containerFull = `Container main exceeded its local ephemeral storage limit "1Mi". `
	nodeFull      = `The node was low on resource: ephemeral-storage. Container main was using 9Gi, request is 0, has larger consumption of ephemeral-storage. `
)

func TestJudge(t *testing.T) {
	target := func(second int) string {
		return `, conditions: [{type: DisruptionTarget, status: "True", reason: EvictionByEvictionAPI, lastTransitionTime: ` + at(second) + `}]`
	}
	// A sidecar that was killed at the given second, when its 30 s of grace had run out.
	outlived := func(second int) string {
		return strings.TrimSuffix(mainEnded(0, "Completed"), "]") + `, {name: side, state: {terminated: {exitCode: 137, finishedAt: ` + at(second) + `}}}]`
	}
	// A kubelet sets this condition only once the containers have ended.
	shutDown := func(second int) string {
		return strings.Replace(target(second), "EvictionByEvictionAPI", "TerminationByKubelet", 1)
	}
	evicted := func(message string) string {
		return "phase: Failed, reason: Evicted, message: '" + message + "', " + mainEnded(137, "Error")
	}
	const running = `phase: Running, containerStatuses: [{name: main, state: {running: {}}}]`
	for name, c := range map[string]struct {
		meta, status string
		state        AttemptState
		reason       string
		busy         bool
	}{
		"init failed, phase behind":       {"", `initContainerStatuses: [{name: init, state: {terminated: {exitCode: 1}}}]`, Failed, "InitContainerFailed", false},
		"deleted, slow sidecar":           {deleted(41, 0), "observedGeneration: 2, phase: Failed, " + outlived(40), Disrupted, "PodDeleted", false},
		"deleted after success, sidecar":  {deleted(56, 0), "observedGeneration: 2, phase: Failed, " + outlived(55), Succeeded, "", false},
		"node pressure, slow sidecar":     {"", "phase: Failed, reason: Evicted, " + outlived(40) + target(41), Disrupted, "Evicted", false},
		"node pressure after success":     {"", "phase: Failed, reason: Evicted, " + outlived(55) + target(56), Succeeded, "", false},
		"hard reboot":                     {"", "phase: Failed, " + mainEnded(255, "Unknown"), Disrupted, "ContainerStatusUnknown", false},
		"hard reboot in init":             {"", `initContainerStatuses: [{name: init, state: {terminated: {exitCode: 255, reason: Unknown}}}]`, Disrupted, "ContainerStatusUnknown", false},
		"own exit code 255":               {"", "phase: Failed, " + mainEnded(255, "Error"), Failed, "Error", false},
		"unscheduled, deleted, collected": {deleted(10, 0), "observedGeneration: 2, phase: Failed", Disrupted, "PodDeleted", false},
		"failed with no word":             {"", "phase: Failed", Disrupted, "PodFailed", false},
		"shutdown, exit 0":                {"", "phase: Succeeded, " + mainEnded(0, "Completed") + shutDown(12), Disrupted, "TerminationByKubelet", false},
		"shutdown, exit 0, with reason":   {"", "phase: Succeeded, reason: Terminated, " + mainEnded(0, "Completed"), Disrupted, "Terminated", false},
		"shutdown, exit 1":                {"", "phase: Failed, " + mainEnded(1, "Error") + shutDown(12), Disrupted, "TerminationByKubelet", false},
		"shutdown long after success":     {"", "phase: Succeeded, " + outlived(55) + shutDown(56), Succeeded, "", false},
		"own emptyDir full":               {"", evicted(emptyDirFull), Failed, "StorageLimitExceeded", false},
		"own pod full":                    {"", evicted(podFull), Failed, "StorageLimitExceeded", false},
		"own container full":              {"", evicted(containerFull), Failed, "StorageLimitExceeded", false},
		"node full":                       {"", evicted(nodeFull), Disrupted, "Evicted", false},
		"new":                             {"", "", Pending, "", true},
		"main ended, phase behind":        {"", "phase: Running, " + mainEnded(0, "Completed"), Succeeded, "", false},
		"a sidecar failed the pod":        {"", "phase: Failed, " + mainEnded(0, "Completed"), Succeeded, "", false},
		"OOM":                             {"", "phase: Failed, " + mainEnded(137, "OOMKilled"), Failed, "OOMKilled", false},
		"own deadline":                    {"", "phase: Failed, reason: DeadlineExceeded, " + mainEnded(0, "Completed"), Failed, "DeadlineExceeded", false},
		"refused by its kubelet":          {"", "phase: Failed, reason: OutOfcpu", Disrupted, "OutOfcpu", false},
		"node rebooted":                   {"", "phase: Failed, " + mainEnded(137, "ContainerStatusUnknown"), Disrupted, "ContainerStatusUnknown", false},
		"marked but not yet evicted":      {"", running + target(5), Running, "", true},
		"evicted, exit 0":                 {deleted(12, 0), "phase: Succeeded, " + mainEnded(0, "Completed") + target(10), Disrupted, "EvictionByEvictionAPI", false},
		"drained after its success":       {deleted(20, 0), "phase: Succeeded, " + mainEnded(0, "Completed") + target(20), Succeeded, "", false},
		"deleted while running":           {deleted(5, 30), running, Disrupted, "PodDeleted", true},
		"deleted, exit 0 at once":         {deleted(10, 30), "phase: Running, " + mainEnded(0, "Completed"), Disrupted, "PodDeleted", false},
		"deleted, killed and torn down":   {deleted(11, 0), "phase: Failed, " + mainEnded(137, "Error"), Disrupted, "PodDeleted", false},
		"deleted, exit 0 and torn down":   {deleted(11, 0), "observedGeneration: 2, phase: Succeeded, " + mainEnded(0, "Completed"), Disrupted, "PodDeleted", false},
		"deleted just after success":      {deleted(10, 0), "observedGeneration: 1, phase: Succeeded, " + mainEnded(0, "Completed"), Succeeded, "", false},
		"deleted after its failure":       {deleted(20, 0), "observedGeneration: 1, phase: Failed, " + mainEnded(1, "Error"), Failed, "Error", false},
	} {
		pod := podWith(t, c.meta, c.status)
		got := Observe(pod)
		if got.State != c.state || got.Reason != c.reason || got.Busy != c.busy {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestDoubtAboutAnEnd(t *testing.T) {
	sandbox := func(ready string) string {
		return `, conditions: [{type: PodReadyToStartContainers, status: "` + ready + `"}]`
	}
	for status, want := range map[string]ExitCauseUncertainty{
		"phase: Running, " + mainEnded(0, "Completed") + sandbox("True"):    NoDoubt,
		"phase: Running, " + mainEnded(0, "Completed") + sandbox("False"):   SandboxStopped,
		"phase: Running, " + mainEnded(1, "Error") + sandbox("False"):       SandboxStopped,
		"phase: Running, " + mainEnded(137, "Error") + sandbox("True"):      CauseMayFollow,
		"phase: Running, " + mainEnded(0, "Completed"):                      CauseMayFollow,
		"phase: Succeeded, " + mainEnded(0, "Completed") + sandbox("False"): NoDoubt,
	} {
		if got := Observe(podWith(t, "", status)).Doubt; got != want {
			t.Errorf("%s: got %d, want %d", status, got, want)
		}
	}
}

func TestEvictionThatOnlyAnEventTells(t *testing.T) {
	exitedZero := Observe(podWith(t, "", "phase: Succeeded, "+mainEnded(0, "Completed")))
	for _, c := range []struct {
		reason, message string
		second          int
		want            AttemptState
	}{
		{"Evicted", nodeFull, 9, Disrupted}, {"Evicted", nodeFull, 10, Disrupted}, {"Evicted", emptyDirFull, 10, Failed},
		{"Evicted", nodeFull, 11, Succeeded}, {"FailedMount", "timed out", 1, Succeeded},
	} {
		warning := WarningEvent{Reason: c.reason, Message: c.message, At: time.Date(2026, 1, 1, 0, 0, c.second, 0, time.UTC)}
		if got := exitedZero.WithWarning(warning); got.State != c.want {
			t.Errorf("%+v: got %+v", c, got.AttemptOutcome)
		}
	}
}

func TestDeletionThatOnlyAnEventTells(t *testing.T) {
	const exitedZero = "phase: Succeeded, "
	for name, c := range map[string]struct {
		metadata, status, fieldPath string
		second                      int
		want                        AttemptState
	}{
		"stopped":                   {deleted(10, 0), exitedZero, "spec.containers{main}", 10, Disrupted},
		"stopped and torn down":     {deleted(12, 0), exitedZero, "spec.containers{main}", 9, Disrupted},
		"had ended":                 {deleted(11, 0), exitedZero, "spec.containers{main}", 11, Succeeded},
		"a sidecar was stopped":     {deleted(10, 0), exitedZero, "spec.containers{side}", 10, Succeeded},
		"a native one was stopped":  {deleted(10, 0), exitedZero, "spec.initContainers{side}", 10, Succeeded},
		"the status says otherwise": {deleted(10, 0), "observedGeneration: 1, " + exitedZero, "spec.containers{main}", 10, Succeeded},
	} {
		pod := Observe(podWith(t, c.metadata, c.status+mainEnded(0, "Completed")))
		if warning, matters := WarningOf(TrimEvent(&corev1.Event{
			InvolvedObject: corev1.ObjectReference{FieldPath: c.fieldPath}, Type: corev1.EventTypeNormal, Reason: "Killing",
			LastTimestamp: metav1.Date(2026, 1, 1, 0, 0, c.second, 0, time.UTC),
		})); matters {
			pod = pod.WithWarning(warning)
		}
		if pod.State != c.want {
			t.Errorf("%s: got %+v", name, pod.AttemptOutcome)
		}
	}
}
