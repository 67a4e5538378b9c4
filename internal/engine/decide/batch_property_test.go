package decide_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// batchReferee plays the pods of a fan-out with batch, and loses, kills and stops them at random.
type batchReferee struct {
	*enginetest.World
	random             *rand.Rand
	items, limit       int
	limitField, batch  string
	cancelled          bool
	succeeded, running map[string]int
}

func TestItemsOfRandomBatchesSucceedExactlyOnce(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 33))
			r := &batchReferee{random: random, items: 1 + random.IntN(14), limit: 1 + random.IntN(3), batch: "3", succeeded: map[string]int{}}
			r.limitField = []string{"slots", "parallelism"}[seed%2]
			r.World = enginetest.NewWorld(t, r.spec())
			for step := 0; r.Status.Phase != v1alpha1.WorkflowSucceeded || r.Status.ObservedGeneration != r.Workflow.Generation; step++ {
				if step > 3000 || r.Status.Phase == v1alpha1.WorkflowFailed {
					t.Fatalf("stuck or failed: %+v", r.Status)
				}
				r.SkipOptionalWrites = random.IntN(2) == 0
				r.Step()
				r.checkPods()
				r.Now = r.Now.Add(time.Duration(random.IntN(3000)) * time.Millisecond)
				r.movePods(step < 60)
				r.disturb(step < 60)
			}
			if len(r.succeeded) != r.items+1 {
				t.Errorf("of %d items and their child, these have run: %v", r.items, r.succeeded)
			}
		})
	}
}

func (r *batchReferee) spec() string {
	slots, parallelism := r.limit, 99
	if r.limitField == "parallelism" {
		slots, parallelism = parallelism, slots
	}
	return fmt.Sprintf(`
cancel: %t
pools: {a: {slots: %d, startup: 5s}}
tasks:
- {name: e, forEach: "${{ lists.range(%d) }}", args: ["${{ item }}"], batch: %s, parallelism: %d, retries: 99, duration: {a: 1s}}
- {name: last, dependsOn: [e], retries: 99, duration: {a: 1s}}`, r.cancelled, slots, r.items, r.batch, parallelism)
}

func (r *batchReferee) checkPods() {
	busy := 0
	r.running = map[string]int{}
	for _, pod := range r.Pods {
		if !pod.Busy {
			continue
		}
		busy++
		for _, attempt := range enginetest.ItemsOf(pod)[enginetest.CountResults(pod):] {
			if r.running[attempt.Task]++; r.running[attempt.Task]+r.succeeded[attempt.Task] > 1 || (attempt.Task == "last" && len(r.succeeded) < r.items) {
				r.T.Fatalf("%s runs twice or too early: %+v", attempt.Task, r.Status.Tasks)
			}
		}
	}
	if busy > r.limit {
		r.T.Fatalf("%d pods run, with %s %d", busy, r.limitField, r.limit)
	}
}

func (r *batchReferee) movePods(withFaults bool) {
	for _, pod := range r.Pods {
		switch dice := r.random.IntN(12); {
		case !pod.Busy || dice > 8:
		case withFaults && dice == 0:
			r.DeletePod(pod)
		case pod.State == taskpod.Pending && pod.Members != "":
			r.StartBatch(pod)
		case withFaults && dice == 1:
			r.EndPod(pod, taskpod.Failed, r.Now)
		case pod.Members == "":
			r.succeeded[pod.Attempt.Task]++
			r.EndPod(pod, taskpod.Succeeded, r.Now)
		case withFaults && dice == 2:
			r.EndItem(pod, runner.ItemResult{ExitCode: 1, Reason: "Error"})
		default:
			r.succeeded[enginetest.ItemsOf(pod)[enginetest.CountResults(pod)].Task]++
			r.EndItem(pod, runner.ItemResult{})
		}
	}
}

func (r *batchReferee) disturb(withFaults bool) {
	switch dice := r.random.IntN(15); {
	case r.cancelled && dice < 5, withFaults && dice == 0:
		r.cancelled = !r.cancelled
		r.ReplaceSpec(r.spec())
	case withFaults && dice == 1:
		r.batch = []string{"1", "2", "5", "auto"}[r.random.IntN(4)]
		r.ReplaceSpec(r.spec())
	case dice == 2:
		r.RestartController()
	}
}
