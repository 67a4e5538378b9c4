package taskstore

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

var epoch = time.Unix(1e9, 0)

// settledStore returns a Store of the waiting tasks a, b, c and the finally task z, in which no task needs a recheck.
func settledStore(t *testing.T) (*Store, *PodIndex) {
	wf := &v1alpha1.Workflow{}
	const spec = `{templates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}], finally: [{name: z, duration: {a: 1s}}],
tasks: [{name: a, duration: {a: 1s}}, {name: b, allowFailure: true, duration: {a: 1s}}, {name: c, duration: {a: 1s}}]}`
	if err := yaml.UnmarshalStrict([]byte(spec), &wf.Spec); err != nil {
		t.Fatal(err)
	}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	pods := NewPodIndex()
	s, graph := New(pods), pipeline.InitialGraph()
	var statuses []v1alpha1.TaskStatus
	for i := range graph.TaskNodesListedInStatus() {
		statuses = append(statuses, v1alpha1.TaskStatus{Name: graph.Tasks[i].Name, Phase: v1alpha1.TaskWaiting})
	}
	s.BeginDecision(epoch, nil, nil)
	s.ReplaceStatusesAndGraph(append(statuses, v1alpha1.TaskStatus{Name: "old", Phase: v1alpha1.TaskSkipped, Reason: taskstatus.ReasonKept}), graph)
	if _, changes, _ := s.EndDecision(); !changes.Relisted || s.CountInGraph() != 4 || s.Graph() != graph {
		t.Fatalf("got %+v and %d tasks", changes, s.CountInGraph())
	}
	expectRechecks(t, s, 0, nil, 0, 1, 2, 3, 4)
	s.EndDecision()
	return s, pods
}

// expectRechecks begins a decision, and checks which tasks it visits.
func expectRechecks(t *testing.T, s *Store, after time.Duration, changed []string, want ...int) {
	t.Helper()
	s.BeginDecision(epoch.Add(after), s.Statuses(), changed)
	var got []int
	for i := range s.TasksToRecheck() {
		got = append(got, i)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("after %s the tasks to recheck are %v, want %v", after, got, want)
	}
}

func TestADecisionThatChangesVeryManyTasksReportsThemAll(t *testing.T) {
	s := New(NewPodIndex())
	s.BeginDecision(epoch, make([]v1alpha1.TaskStatus, maxOriginals+2), nil)
	for i, task := range s.TasksToRecheck() {
		if i > 0 {
			task.Pool = v1alpha1.PoolB
		}
	}
	moved := s.AnyChanged(func(before, after *v1alpha1.TaskStatus) bool { return before.Pool != after.Pool })
	if _, changes, _ := s.EndDecision(); !changes.Relisted || !moved {
		t.Fatalf("got %d changes, and moved is %v", len(changes.Tasks), moved)
	}
	// The next decision visits them all, and tells their changes apart again.
	s.BeginDecision(epoch, s.Statuses(), nil)
	visitsAll := s.AllNeedRecheck()
	s.Edit(1).Pool = v1alpha1.PoolA
	if _, changes, _ := s.EndDecision(); !visitsAll || changes.Relisted || !changes.Tasks.Equal(sets.New(1)) {
		t.Errorf("got %+v, and visitsAll is %v", changes, visitsAll)
	}
}

func TestOnlyRealChangesAreReportedAndVisitedAgain(t *testing.T) {
	s, _ := settledStore(t)
	expectRechecks(t, s, 0, []string{"old", "a", "gone"}, 0, 4)
	s.Edit(1).Pool, s.Edit(2).Phase = v1alpha1.PoolB, v1alpha1.TaskWaiting
	if s.NeedsRecheck(1) || !s.AnyChanged(func(before, after *v1alpha1.TaskStatus) bool { return before.Pool != after.Pool }) {
		t.Error("an edit should be recorded, and should cause no recheck")
	}
	_, changes, _ := s.EndDecision()
	if !changes.Tasks.Equal(sets.New(1)) || changes.Results || !changes.Any() {
		t.Fatalf("got %+v", changes)
	}
	expectRechecks(t, s, 0, nil, 1)
	s.Edit(2).Outputs = &v1alpha1.Outputs{}
	s.RecheckInNextDecision(0)
	_, later, _ := s.EndDecision()
	if changes.Add(later); !changes.Tasks.Equal(sets.New(1, 2)) || !changes.Results {
		t.Fatalf("got %+v", changes)
	}
	if changes.Add(TaskChanges{Relisted: true}); changes.Tasks != nil || !changes.Any() {
		t.Fatalf("got %+v", changes)
	}
	expectRechecks(t, s, 0, nil, 0, 2)
	s.RecheckAllInNextDecision()
	s.EndDecision()
	expectRechecks(t, s, 0, nil, 0, 1, 2, 3, 4)
}

func TestADeadlineBelongsToTheVisitedTask(t *testing.T) {
	s, _ := settledStore(t)
	expectRechecks(t, s, 0, []string{"b", "c"}, 1, 2)
	for i := range s.GraphTasksToRecheck() {
		s.RequestDecisionAt(epoch.Add(time.Duration(i) * time.Minute))
		s.RequestDecisionAt(epoch.AddDate(500, 0, 0))
		s.RequestDecisionAt(epoch)
	}
	s.RequestDecisionAt(epoch.Add(time.Second))
	for _, step := range []struct {
		wake      time.Duration
		changed   []string
		toRecheck []int
	}{{time.Second, nil, nil}, {time.Minute, []string{"c"}, []int{1, 2}}} {
		if _, _, wake := s.EndDecision(); wake.Sub(epoch) != step.wake {
			t.Fatalf("wakes after %s, want %s", wake.Sub(epoch), step.wake)
		}
		expectRechecks(t, s, step.wake, step.changed, step.toRecheck...)
	}
	if _, _, wake := s.EndDecision(); !wake.IsZero() {
		t.Errorf("no step has set the deadline of c again, but it wakes at %s", wake)
	}
}

func TestCountsFollowEveryChange(t *testing.T) {
	s, _ := settledStore(t)
	expectRechecks(t, s, 0, []string{"a", "b"}, 0, 1)
	counts := func() string {
		return fmt.Sprint(s.CountWithTrait(Waiting), s.CountWithTrait(Failed), s.CountWithTrait(FailedMain), s.CountWithTrait(PreventsSuccess), s.CountWithTrait(UnfinishedMain), s.CountWithTrait(UnfinishedFinally), s.CountWithTrait(Kept))
	}
	if got := counts(); got != "4 0 0 0 3 1 1" || s.FirstWithTrait(FailedMain) != nil {
		t.Fatal(got)
	}
	for _, task := range s.TasksToRecheck() {
		s.CountWithTrait(Waiting)
		task.Phase, task.Message = v1alpha1.TaskFailed, "exit code 1"
	}
	s.Edit(2).Phase = v1alpha1.TaskSkipped
	if got := counts(); got != "1 2 1 2 0 1 1" || s.FirstWithTrait(FailedMain).Name != "a" || s.CountWithTrait(NeedsAttention) != 1 {
		t.Fatal(got)
	}
	if s.Edit(0).Phase = v1alpha1.TaskSucceeded; s.FirstWithTrait(FailedMain) != nil || s.CountWithTrait(Succeeded) != 1 {
		t.Fatal(counts())
	}
}

func TestPodsCountUntilTheyStopOrTheirNodeIsLost(t *testing.T) {
	s, pods := settledStore(t)
	pod := func(task string, pool v1alpha1.Pool) *taskpod.Pod {
		return &taskpod.Pod{Name: task, Attempt: naming.Attempt{Task: task, Number: 1}, Pool: pool, Busy: true}
	}
	own, stopping, stray := pod("a", "B"), pod("z", "A"), pod("removed", "A")
	stopping.GraceEndsAt = epoch
	pods.Update([]*taskpod.Pod{own, stopping, stray}, nil, []*taskpod.Pod{pod("c", "B")})
	expectRechecks(t, s, 0, []string{"a", "z", "removed", "c"}, 0, 2, 3)
	*s.Edit(0) = v1alpha1.TaskStatus{Name: "a", Phase: v1alpha1.TaskPending, Attempt: 1, Pool: "B", Reason: taskstatus.ReasonStarting}
	if got := fmt.Sprint(s.CountBusyPods(), s.CountWithTrait(BusyMain), s.CountWithTrait(Unscheduled), s.CountWithTrait(PendingOnB), s.HasBusyPod(3), s.AnyRemovedTaskHasBusyPod(), slices.Collect(s.RemovedTasksWithPods())); got != "[2 2] 2 1 1 true true [removed]" {
		t.Fatal(got)
	}
	s.EndDecision()
	pods.Update(nil, []*taskpod.Pod{stray}, nil)
	expectRechecks(t, s, taskpod.LostNodeTimeout, []string{"removed", "c"}, 0, 2, 3)
	if got := fmt.Sprint(s.CountBusyPods(), s.HasBusyPod(3), s.AnyRemovedTaskHasBusyPod(), slices.Collect(s.RemovedTasksWithPods()), len(slices.Collect(pods.Busy()))); got != "[0 1] false false [] 2" {
		t.Fatal(got)
	}
}

func TestRequeueAsksForOneMorePass(t *testing.T) {
	s, _ := settledStore(t)
	expectRechecks(t, s, 0, nil)
	if s.RecheckInThisDecision(2); !s.NeedsRecheck(2) || s.AllNeedRecheck() || !s.TakeRecheckRequest() || s.TakeRecheckRequest() {
		t.Error("want one more pass, for task 2")
	}
}

func TestTheLeastUsefulLogsGoFirst(t *testing.T) {
	pods := NewPodIndex()
	for i, state := range []taskpod.AttemptState{taskpod.Failed, taskpod.Succeeded, taskpod.Disrupted, taskpod.Succeeded} {
		pods.SetRetainedForLogs(&taskpod.Pod{Name: fmt.Sprint(i), CreatedAt: epoch.Add(-time.Duration(i)), AttemptOutcome: taskpod.AttemptOutcome{State: state}}, true)
	}
	var order string
	for _, pod := range pods.RetainedPodsInDeletionOrder(9) {
		order += pod.Name
	}
	first := pods.RetainedPodsInDeletionOrder(1)[0]
	if pods.MarkForDeletion(first); order != "3120" || pods.CountRetainedForLogs() != 3 || !pods.IsMarkedForDeletion(first) || len(pods.RetainedPodsInDeletionOrder(-1)) > 0 {
		t.Fatalf("the order is %s, and %d are left", order, pods.CountRetainedForLogs())
	}
	first.GraceEndsAt = epoch
	if pods.Update([]*taskpod.Pod{first}, nil, nil); pods.CountMarkedForDeletion() != 0 {
		t.Error("a deleted pod that only another finalizer keeps still counts")
	}
}

func TestOrderedSetOrdersByKeyAndThenIndex(t *testing.T) {
	var set OrderedSet
	if _, found := set.Max(); found || set.Len() != 0 {
		t.Fatal("the zero value is not empty")
	}
	for task, key := range []int64{5, 1, 5, 0} {
		set.Add(key, task)
	}
	set.Remove(0, 3)
	if last, _ := set.Max(); !slices.Equal(set.First(2), []int{1, 0}) || last.Task != 2 || set.Len() != 3 {
		t.Errorf("got %v", slices.Collect(set.All()))
	}
}
