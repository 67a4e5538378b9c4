package decide_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// Random graphs run with wrong durations, failures, lost pods, refused pods, a pool B that has no
// room, edits, cancellations, and a controller that keeps forgetting all that it has not stored.
func TestRandomRunsKeepTheRules(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := newReferee(t, rand.New(rand.NewPCG(seed, 0)), seen)
			for step := 0; r.Status.Phase != succeeded || r.Status.ObservedGeneration != r.Workflow.Generation; step++ {
				if step > 20000 || r.Status.Phase == failed {
					t.Fatalf("stuck or failed: %+v", r.Status)
				}
				r.SkipOptionalWrites = r.random.IntN(2) == 0 && seed%3 > 0
				r.decide()
				r.Now = r.Now.Add(time.Duration(r.random.IntN(900)) * ms)
				r.disturbPods()
				if step < 100 {
					r.disturbSpec()
				} else if r.cancelled {
					r.cancelled = false
					r.ReplaceSpec(r.spec())
				}
			}
			r.checkAllRan()
			if r.Status.Fallback != nil {
				seen["fallback"]++
			}
		})
	}
	for _, kind := range []string{"fallback", "edit", "cancel", "refusal"} {
		if seen[kind] < 20 {
			t.Errorf("only %d cases of %s", seen[kind], kind)
		}
	}
}

// referee knows what really happened, and shares no logic with the engine.
type referee struct {
	*enginetest.World
	random *rand.Rand
	seen   map[string]int

	settings  string
	tasks     []randomTask
	cancelled bool
	// versionOf is what each pod was made from, and endedAt the true time of its success.
	versionOf map[*taskpod.Pod]string
	endedAt   map[*taskpod.Pod]time.Time
}

type randomTask struct {
	parents []int
	fields  string
	edits   int
}

func newReferee(t *testing.T, random *rand.Rand, seen map[string]int) *referee {
	r := &referee{
		random: random, seen: seen, versionOf: map[*taskpod.Pod]string{}, endedAt: map[*taskpod.Pod]time.Time{},
		settings: fmt.Sprintf("pools: {a: {slots: %d}, b: {slots: %d, fallbackAfter: 1s}}", 1+random.IntN(4), 1+random.IntN(2)),
	}
	for i := range 1 + random.IntN(8) {
		r.tasks = append(r.tasks, randomTask{
			parents: random.Perm(i)[:min(i, random.IntN(3))],
			fields: fmt.Sprintf("duration: {%s}, outputDelay: {aToB: %dms, bToA: %dms}",
				[]string{"a: 1s", "b: 1s", "a: 9s, b: 1s", "a: 0s, b: 2s"}[random.IntN(4)], random.IntN(3000), random.IntN(3000)),
		})
	}
	r.World = enginetest.NewWorld(t, r.spec())
	r.Refuses = func(decision.PodToCreate) bool {
		refused := random.IntN(5) == 0
		if refused {
			seen["refusal"]++
		}
		return refused
	}
	return r
}

func (r *referee) spec() string {
	spec := fmt.Sprintf("cancel: %t\n%s\ntasks:\n", r.cancelled, r.settings)
	for i, task := range r.tasks {
		var parents []string
		for _, p := range task.parents {
			parents = append(parents, fmt.Sprint("t", p))
		}
		spec += fmt.Sprintf("- {name: t%d, retries: 9, args: [v%d], dependsOn: [%s], %s}\n", i, task.edits, strings.Join(parents, ","), task.fields)
	}
	return spec
}

// version changes whenever task i or an ancestor is edited.
func (r *referee) version(i int) string {
	version := fmt.Sprintf("t%d.%d(", i, r.tasks[i].edits)
	for _, parent := range r.tasks[i].parents {
		version += r.version(parent)
	}
	return version + ")"
}

// success returns the pod with which the current version of task i succeeded, or nil.
func (r *referee) success(i int) *taskpod.Pod {
	for pod := range r.endedAt {
		if r.versionOf[pod] == r.version(i) {
			return pod
		}
	}
	return nil
}

func (r *referee) decide() {
	before := len(r.Created)
	r.Step()
	for n, pod := range r.Created[before:] {
		i, _ := r.Pipeline.InitialGraph().Index(pod.Attempt.Task)
		r.versionOf[pod] = r.version(i)
		clashes := func(p *taskpod.Pod) bool {
			return p.Attempt == pod.Attempt || (p.Attempt.Task == pod.Attempt.Task && p.Busy)
		}
		if r.cancelled || r.success(i) != nil || slices.ContainsFunc(r.Created[:before+n], clashes) {
			r.T.Fatalf("%+v ran twice, or in a cancelled run", pod.Attempt)
		}
		for _, edge := range r.Pipeline.InitialGraph().Tasks[i].Inputs {
			parent := r.success(edge.From)
			if parent == nil {
				r.T.Fatalf("%+v came before its parent", pod.Attempt)
				continue
			}
			due := r.endedAt[parent].Add(time.Duration(edge.Delay[dag.PoolOf(parent.Pool)]))
			if parent.Pool != pod.Pool && r.Now.Before(due) {
				r.T.Fatalf("%+v came %s early", pod.Attempt, due.Sub(r.Now))
			}
		}
	}
	var busy [2]int
	for _, pod := range r.Created {
		if pool := dag.PoolOf(pod.Pool); pod.Busy {
			if busy[pool]++; busy[pool] > r.Pipeline.InitialGraph().Slots[pool] {
				r.T.Fatalf("pool %s is over its slots", pool)
			}
		}
	}
	for _, task := range r.Last.Status.Tasks {
		if (task.Phase == v1alpha1.TaskWaiting || task.Phase == v1alpha1.TaskPending) && task.Reason == "" {
			r.T.Fatalf("%+v waits with no reason", task)
		}
	}
}

func (r *referee) checkAllRan() {
	for i := range r.tasks {
		if r.success(i) == nil {
			r.T.Fatalf("the run succeeded, but %s never did", r.version(i))
		}
	}
}

func (r *referee) disturbSpec() {
	switch roll := r.random.IntN(60); {
	case roll == 0:
		r.tasks[r.random.IntN(len(r.tasks))].edits++
		r.seen["edit"]++
	case roll == 1 || (r.cancelled && roll < 20):
		r.cancelled = !r.cancelled
		r.seen["cancel"]++
	default:
		return
	}
	r.ReplaceSpec(r.spec())
}

func (r *referee) disturbPods() {
	for _, pod := range r.Pods {
		switch roll := r.random.IntN(20); {
		case !pod.Busy:
			if roll == 0 {
				r.DeletePod(pod)
			}
		case pod.Node == "":
			if roll == 0 {
				pod.Node, pod.UnschedulableSince = "node", time.Time{}
			}
		case roll < 3 && pod.State == taskpod.Pending && pod.Pool == "B":
			pod.Node, pod.UnschedulableSince = "", r.Now.Truncate(s)
		case roll < 8:
			pod.State, pod.StartedAt = taskpod.Running, r.Now.Truncate(s)
		case roll == 8:
			r.DeletePod(pod)
		case roll == 9:
			r.EndPod(pod, taskpod.Failed, r.Now)
		case roll > 12:
			r.EndPod(pod, taskpod.Succeeded, r.Now)
			r.endedAt[pod] = r.Now
		}
	}
}
