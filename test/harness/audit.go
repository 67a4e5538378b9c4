package harness

import (
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// ExpectPodsFollowedSpec checks the recorded pods of Workflows that have not been edited. Each pod must be on a node of its pool, and must
// have been created after its parents succeeded and their delays passed. A task must have one pod for each attempt, and
// none after it has succeeded. A pool must never have had more pods at once than slots.
func (w *PodRecorder) ExpectPodsFollowedSpec(workflows ...*v1alpha1.Workflow) {
	w.n.Helper()
	nodes := &corev1.NodeList{}
	w.n.Must(w.n.Client.List(w.n.Context(), nodes))
	poolOf := map[string]string{}
	for _, node := range nodes.Items {
		poolOf[node.Name] = node.Labels[v1alpha1.LabelPool]
	}
	all := w.Pods()
	for _, wf := range workflows {
		byTask := map[string][]RecordedPod{}
		for _, s := range all {
			if metav1.IsControlledBy(s.Pod, wf) {
				byTask[s.Pod.Labels[v1alpha1.LabelTask]] = append(byTask[s.Pod.Labels[v1alpha1.LabelTask]], s)
			}
		}
		for _, task := range wf.Spec.Tasks {
			w.checkPodsOfTask(wf, task, byTask, poolOf)
		}
		w.checkSlotLimitWasKept(wf, v1alpha1.PoolA, wf.Spec.Pools.A.Slots)
		w.checkSlotLimitWasKept(wf, v1alpha1.PoolB, wf.Spec.Pools.B.Slots)
	}
}

func (w *PodRecorder) checkSlotLimitWasKept(wf *v1alpha1.Workflow, pool v1alpha1.Pool, slots *int32) {
	w.n.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	if key := (podCountKey{owner: wf.UID, pool: pool}); slots != nil && w.peak[key] > int(*slots) {
		w.n.Errorf("%s had %d pods on pool %s at once, and %d slots: %s", wf.Name, w.peak[key], pool, *slots, w.atPeak[key])
	}
}

func (w *PodRecorder) checkPodsOfTask(wf *v1alpha1.Workflow, task v1alpha1.Task, byTask map[string][]RecordedPod, poolOf map[string]string) {
	w.n.Helper()
	pods, attempts := byTask[task.Name], map[string]bool{}
	if StatusOfTask(wf, task.Name).Phase == v1alpha1.TaskSucceeded && !slices.ContainsFunc(pods, func(s RecordedPod) bool { return s.exitedZero }) {
		w.n.Errorf("%s: %s is called Succeeded, but no pod of it exited with 0", wf.Name, task.Name)
	}
	for i, s := range pods {
		pool, attempt := s.Pod.Labels[v1alpha1.LabelPool], s.Pod.Annotations[v1alpha1.AnnotationAttempt]
		if node := s.Pod.Spec.NodeName; node != "" && poolOf[node] != pool {
			w.n.Errorf("%s is labelled %s but ran on %s", s.Pod.Name, pool, node)
		}
		if (pool == "A" && task.Duration.A == "") || (pool == "B" && task.Duration.B == "") {
			w.n.Errorf("%s is on pool %s, where its task cannot run", s.Pod.Name, pool)
		}
		if attempts[attempt] {
			w.n.Errorf("%s is a second pod for attempt %s", s.Pod.Name, attempt)
		}
		attempts[attempt] = true
		if i > 0 && pods[i-1].Succeeded != 0 && !pods[i-1].RacedDeletion {
			w.n.Errorf("%s ran again after %s had succeeded", s.Pod.Name, pods[i-1].Pod.Name)
		}
		for _, parent := range task.DependsOn {
			w.checkChildWaitedForParent(s, byTask[parent], edgeDelay(wf, parent, task))
		}
	}
}

func (w *PodRecorder) checkChildWaitedForParent(child RecordedPod, parents []RecordedPod, delay v1alpha1.Delay) {
	w.n.Helper()
	if len(parents) == 0 {
		w.n.Errorf("%s was created although a parent never was", child.Pod.Name)
		return
	}
	parent := parents[len(parents)-1]
	if parent.Succeeded == 0 || parent.Succeeded > child.Created {
		w.n.Errorf("%s was created before %s had succeeded", child.Pod.Name, parent.Pod.Name)
	}
	crossing := parent.Pod.Labels[v1alpha1.LabelPool] + child.Pod.Labels[v1alpha1.LabelPool]
	due, _ := time.ParseDuration(string(map[string]v1alpha1.Duration{"AB": delay.AToB, "BA": delay.BToA}[crossing])) // No delay counts as 0.
	if waited := child.SeenAt.Sub(parent.EndedAt); waited < due {
		w.n.Errorf("%s was created %s after %s, want at least %s", child.Pod.Name, waited, parent.Pod.Name, due)
	}
}

func edgeDelay(wf *v1alpha1.Workflow, parent string, child v1alpha1.Task) v1alpha1.Delay {
	for _, input := range child.InputDelays {
		if input.From == parent {
			return input.Delay
		}
	}
	return wf.Spec.Tasks[slices.IndexFunc(wf.Spec.Tasks, func(t v1alpha1.Task) bool { return t.Name == parent })].OutputDelay
}
