package integration

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// stoppedRun is a Workflow that something stops while its items end. Their outputs are too large for a termination
// message, so they are read from the log some time after the pod has ended.
type stoppedRun struct {
	phase v1alpha1.WorkflowPhase
	// cancelAt is zero unless the run is yet to be cancelled.
	cancelAt time.Time
}

func randomStoppedRun(random *rand.Rand) (string, *stoppedRun) {
	after, last := time.Duration(1500+random.IntN(4000))*time.Millisecond, "sleep 3600"
	spec, run := "", &stoppedRun{phase: v1alpha1.WorkflowFailed}
	switch random.IntN(3) {
	case 0:
		run = &stoppedRun{phase: v1alpha1.WorkflowCancelled, cancelAt: time.Now().Add(after)}
	case 1:
		spec = fmt.Sprintf("timeout: %s\n", after)
	default:
		last = fmt.Sprintf("sleep %.1f; exit 1", after.Seconds()/2)
	}
	return spec + fmt.Sprintf(`tasks:
- {name: each, forEach: [0, 4, 8, 9], script: "sleep 0.${{ item }}; head -c 6000 /dev/urandom | base64", outputs: [{name: big, stdout: true}], duration: {a: 1s}}
- {name: last, command: [sh, -c, %q], duration: {a: 1s}}
finally: [{name: tidy, duration: {a: 1s}}]`, last), run
}

func (c *chaos) cancelThoseDue() {
	for name, run := range c.stopped {
		if !run.cancelAt.IsZero() && time.Now().After(run.cancelAt) {
			c.PatchWorkflow(name, `{"spec":{"cancel":true}}`)
			run.cancelAt = time.Time{}
		}
	}
}

// auditStoppedRuns checks that a stop has cost no task its success, that it has stopped every pod, and that finally has run.
func (c *chaos) auditStoppedRuns() {
	for name, run := range c.stopped {
		c.Eventually(name+" to end", func() bool { c.cancelThoseDue(); return c.Workflow(name).Status.Phase.Finished() })
		c.AwaitPhase(name, run.phase)
	}
	c.Eventually("the pods of the stopped runs to stop", func() bool {
		return !slices.ContainsFunc(c.Pods(), func(pod corev1.Pod) bool {
			return c.stopped[pod.Labels[v1alpha1.LabelWorkflow]] != nil && harness.FirstContainerRunning(&pod)
		})
	})
	pods := c.PodRecorder.Pods()
	for name := range c.stopped {
		c.auditStopped(c.Workflow(name), pods)
	}
}

func (c *chaos) auditStopped(wf *v1alpha1.Workflow, pods []harness.RecordedPod) {
	for _, s := range pods {
		task := harness.StatusOfTask(wf, s.Pod.Labels[v1alpha1.LabelTask])
		// A pod that a fault has deleted has taken its log, and so its output, with it.
		if metav1.IsControlledBy(s.Pod, wf) && s.Succeeded != 0 && !s.RacedDeletion && !c.deleted[s.Pod.UID] && task.Phase != v1alpha1.TaskSucceeded {
			c.Errorf("%s succeeded, but its task is %+v", s.Pod.Name, task)
		}
	}
	if tidy := harness.StatusOfTask(wf, "tidy"); wf.Status.StartedAt != nil && tidy.Phase != v1alpha1.TaskSucceeded {
		c.Errorf("%s: the finally task is %+v", wf.Name, tidy)
	}
}
