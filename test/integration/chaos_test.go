package integration

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/test/harness"
)

var (
	chaosFaults = flag.Int("faults", 40, "how many faults TestChaos injects")
	chaosSeed   = flag.Uint64("seed", 1, "the seed of TestChaos's graphs and faults")
)

func randomWorkflow(random *rand.Rand) string {
	var spec strings.Builder
	fmt.Fprintf(&spec, "failurePolicy: Continue\npools: {a: {slots: %d}, b: {slots: %d}}\ntasks:\n", 2+random.IntN(4), 1+random.IntN(2))
	for i := range 4 + random.IntN(10) {
		var parents []string
		for _, p := range random.Perm(i)[:min(i, random.IntN(3))] {
			parents = append(parents, fmt.Sprintf("t%d", p))
		}
		duration := []string{"a: 1s", "b: 1s", "a: 3s, b: 1s", "a: 1s, b: 2s"}[random.IntN(4)]
		// Some tasks fail their first attempt, and all answer SIGTERM with exit code 0.
		script := fmt.Sprintf(`trap 'exit 0' TERM; sleep 0.%d & wait; [ $DUOPOOL_ATTEMPT -gt %d ]`, random.IntN(10), random.IntN(8)/7)
		fmt.Fprintf(&spec, "- {name: t%d, retries: 1, duration: {%s}, dependsOn: [%s], outputDelay: {aToB: %dms, bToA: %dms}, command: [sh, -c, %q]}\n",
			i, duration, strings.Join(parents, ","), random.IntN(1500), random.IntN(1500), script)
	}
	fmt.Fprintf(&spec, `priority: %d
templates: [{name: t, pod: {spec: {containers: [{name: main, image: busybox}]}}, onB: {spec: {containers: [{name: main, resources: {limits: {nvidia.com/gpu: %d}}}]}}}]`,
		random.IntN(2), 1+random.IntN(2))
	return spec.String()
}

type chaos struct {
	*env
	// Two streams keep the graphs and the order of faults the same for a seed, whatever the timing.
	graphs, random *rand.Rand
	// armed is the fault that the controller's next write will meet.
	armed atomic.Pointer[fault]
	// stores is nil where tasks cannot be given files. armedStore is the fault that their next request will meet.
	stores     *stores
	armedStore atomic.Pointer[fault]

	// pipelines has the pods that each Workflow with fan-outs must have, by its name.
	pipelines map[string]map[string]expectedPod

	// stopped has the Workflows that are cancelled, time out or fail, and deleted the pods that a fault has deleted.
	stopped map[string]*stoppedRun
	deleted map[types.UID]bool

	// controlled has the output that each Workflow with a cache, a lock, an approval and a Job must end with.
	controlled map[string]string
	// batched has the number of items of each Workflow with a batch.
	batched map[string]int
	// onFlavors is true if pool B has flavors.
	onFlavors bool
	made      int
	busy      []string
	checked   time.Time
}

// chaosRound is a share of the faults, with a seed of its own.
type chaosRound struct {
	faults int
	seed   uint64
}

// inRounds divides the faults between namespaces. A controller reads all of a namespace's runs after each kill, so one long round would take
// quadratic time.
func inRounds(t *testing.T, test func(*env, chaosRound)) {
	const faultsPerRound = 500
	t.Parallel()
	for done := 0; done < *chaosFaults; done += faultsPerRound {
		round := chaosRound{min(*chaosFaults-done, faultsPerRound), *chaosSeed + uint64(done/faultsPerRound)}
		t.Run(fmt.Sprint("seed ", round.seed), func(t *testing.T) {
			e := idle(t)
			test(e, round)
			e.MustKubectl("delete", "dwf", "--all", "--wait=false")
			e.Eventually("the pods of the deleted Workflows to go", func() bool {
				// No node stops a manual pod.
				return !slices.ContainsFunc(e.Pods(), func(pod corev1.Pod) bool {
					return pod.Labels[v1alpha1.LabelTask] != "" && modeOf(&pod) != standin.Manual
				})
			})
		})
	}
}

func TestChaos(t *testing.T) {
	inRounds(t, func(e *env, round chaosRound) { runChaos(e, round, false) })
}

func TestChaosOnSharedPools(t *testing.T) { inRounds(t, runChaosOnSharedPools) }

func TestChaosOnAutoscaledFlavors(t *testing.T) { inRounds(t, runChaosOnAutoscaledFlavors) }

func runChaosOnSharedPools(e *env, round chaosRound) {
	e.share("slots: 6", "slots: 3")
	runChaos(e, round, false)
	for pool, slots := range map[v1alpha1.Pool]int{v1alpha1.PoolA: 6, v1alpha1.PoolB: 3} {
		if peak := e.PodRecorder.PeakSlotsInUse(pool); peak > slots {
			e.Errorf("pool %s had %d slots held at once: %s", pool, peak, e.PodRecorder.DescribePodsAtPeak(pool))
		}
	}
	// If a slot had leaked, these would not all start.
	e.proxy.inject(nil)
	e.ApplyWorkflow("a", manual+fanOut(6, "duration: {a: 1h}"))
	e.ApplyWorkflow("b", gpus(3)+"tasks: [{name: wide, duration: {b: 1h}}]")
	e.AwaitTask("b", "wide", "Pending")
	for i := range 6 {
		e.AwaitTask("a", fmt.Sprint("t", i), "Pending")
	}
}

// The pools here have all settings at once: shared slots, prices, autoscaling, flavors and spot.
func runChaosOnAutoscaledFlavors(e *env, round chaosRound) {
	e.addNodesOfFlavors("", `slots: 4
  autoscaling: {bootTime: 2s, idleTime: 2s, slotsPerNode: 2}`)
	runChaos(e, round, true)
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolB); peak > 4 {
		e.Errorf("%d slots were held at once: %s", peak, e.PodRecorder.DescribePodsAtPeak(v1alpha1.PoolB))
	}
	for _, s := range e.PodRecorder.Pods() {
		if flavor := s.Pod.Labels[v1alpha1.LabelFlavor]; flavor != "" && s.Pod.Spec.NodeName != "" {
			e.expectOnFlavor(s.Pod, flavor)
		}
	}
	e.awaitPlaceholders(0, nil)
}

func runChaos(e *env, round chaosRound, onFlavors bool) {
	c := &chaos{
		env: e, graphs: rand.New(rand.NewPCG(round.seed, 0)), random: rand.New(rand.NewPCG(round.seed, 1)),
		pipelines: map[string]map[string]expectedPod{}, stopped: map[string]*stoppedRun{}, deleted: map[types.UID]bool{}, controlled: map[string]string{},
		batched: map[string]int{}, onFlavors: onFlavors,
	}
	c.interpose().inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method != http.MethodGet {
			if f := c.armed.Swap(nil); f != nil {
				(*f)(w, r, pass)
				return
			}
		}
		pass.ServeHTTP(w, r)
	})
	if kubelet.RunsContainersInSandbox() {
		c.stores = c.newStores()
		c.stores.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			if f := c.armedStore.Swap(nil); f != nil {
				(*f)(w, r, pass)
			} else {
				pass.ServeHTTP(w, r)
			}
		})
	}
	c.allowDefaultAccountToCreate("jobs.batch")
	c.start()
	doomed := c.applyDoomed()
	c.template("library", chaosLibrary)
	ticks := c.startBackfill(round.faults)

	counts := map[string]int{}
	for range round.faults {
		c.keepBusy()
		counts[c.strike()]++
		time.Sleep(time.Duration(c.random.IntN(100)) * time.Millisecond)
	}
	cached := c.auditControlledRuns()
	c.auditStoppedRuns()
	c.auditBatchedRuns()
	c.auditBackfill(ticks)
	var workflows []*v1alpha1.Workflow
	for i := range c.made {
		if name := fmt.Sprintf("w%d", i); c.stopped[name] == nil && c.controlled[name] == "" && c.batched[name] == 0 {
			workflows = append(workflows, c.AwaitPhase(name, v1alpha1.WorkflowSucceeded))
		}
	}
	for name, cause := range doomed {
		c.ExpectContains(harness.ReadyMessage(c.AwaitPhase(name, v1alpha1.WorkflowFailed)), cause)
	}
	c.auditPipelines(workflows)
	c.auditRecords()
	c.PodRecorder.ExpectPodsFollowedSpec(slices.DeleteFunc(workflows, func(wf *v1alpha1.Workflow) bool { return c.pipelines[wf.Name] != nil })...)
	c.Eventually("every pod to be released", func() bool {
		return !slices.ContainsFunc(c.Pods(), func(pod corev1.Pod) bool { return len(pod.Finalizers) > 0 })
	})
	c.Eventually("the nodes to free the pods' volumes", func() bool {
		return !slices.ContainsFunc(c.Pods(), func(pod corev1.Pod) bool {
			return fileExists(filepath.Join(kubelet.Dir, string(pod.UID), "volumes"))
		})
	})
	pods, raced := c.PodRecorder.Pods(), 0
	for _, s := range pods {
		if s.RacedDeletion && s.Succeeded != 0 {
			raced++
		}
	}
	c.Logf("seed %d: %d Workflows, %d of them with fan-outs, %d with batches, %d stopped and %d with locks (%d cached), %d ticks, and %d pods, of which %d ended as they were deleted, under the faults %v",
		round.seed, c.made, len(c.pipelines), len(c.batched), len(c.stopped), len(c.controlled), cached, ticks, len(pods), raced, counts)
}

// applyDoomed starts Workflows whose files can never be stored, and returns the cause that each must give in spite of the faults.
func (c *chaos) applyDoomed() map[string]string {
	if c.stores == nil {
		return nil
	}
	const writes = "tasks: [{name: a, duration: {a: 1s}, script: echo 1 > /f, produces: [{name: f, path: /f}]}]"
	c.secret("wrong", map[string]string{"AWS_ACCESS_KEY_ID": "nobody", "AWS_SECRET_ACCESS_KEY": "wrong"})
	c.ApplyWorkflow("credentials", strings.ReplaceAll(c.stores.spec(), "secretName: store", "secretName: wrong")+writes)
	c.ApplyWorkflow("bucket", strings.ReplaceAll(c.stores.spec(), c.stores.a, "absent")+writes)
	c.ApplyWorkflow("path", c.stores.spec()+strings.Replace(writes, "> /f", "> /other", 1))
	c.ApplyWorkflow("disk", "pools: {a: {store: {volume: {hostPath: {path: "+standin.SmallDisk+"}}}}}\n"+strings.Replace(writes, "echo 1", "seq 99999", 1))
	return map[string]string{"credentials": "check the credentials", "bucket": "NoSuchBucket", "path": "left nothing at /f", "disk": "the disk is full"}
}

// keepBusy replaces the Workflows that have finished, at most twice a second.
func (c *chaos) keepBusy() {
	if time.Since(c.checked) < 500*time.Millisecond {
		return
	}
	c.cancelThoseDue()
	c.answerApprovals()
	c.busy = slices.DeleteFunc(c.busy, func(name string) bool { return c.Workflow(name).Status.Phase.Finished() })
	for ; len(c.busy) < 6; c.made++ {
		name, spec := fmt.Sprintf("w%d", c.made), randomWorkflow(c.graphs)
		switch {
		case c.made%7 == 5:
			spec, c.batched[name] = c.randomBatchedRun(name)
		case c.made%12 == 0 && c.stores != nil:
			spec, c.controlled[name] = randomControlledRun(c.graphs, c.stores.spec())
		case c.made%12 == 0, c.made%12 == 3, c.made%12 == 4:
			spec, c.controlled[name] = randomControlledRun(c.graphs, "")
		case c.made%3 == 2:
			spec, c.stopped[name] = randomStoppedRun(c.graphs)
		case c.made%6 == 1 && c.stores != nil:
			spec, c.pipelines[name] = randomPipeline(c.graphs, c.stores.spec())
		case c.made%3 == 1:
			spec, c.pipelines[name] = randomPipeline(c.graphs, "")
		}
		c.busy = append(c.busy, name)
		c.ApplyWorkflow(name, spec)
	}
	c.checked = time.Now()
}

// strike injects one fault, waits until it has hit something, and names it.
func (c *chaos) strike() string {
	switch kind := c.random.IntN(23); {
	case kind >= 20 && c.stores != nil:
		return c.strikeStore(kind - 20)
	case kind < 1:
		c.kill()
		c.start()
		return "kill -9"
	case kind < 2:
		// The write lands, and its author never learns of it.
		victim := c.controller
		c.hit(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			defer victim.Stop(0)
			loseAnswer(w, r, pass)
		})
		<-victim.Done
		c.start()
		return "kill -9 in a write"
	case kind < 7:
		c.deletePod()
		return "pod deleted"
	case kind < 8:
		gate := c.proxy.stale[[]string{"pods", "workflows"}[c.random.IntN(2)]]
		gate.Lock()
		time.AfterFunc(500*time.Millisecond, gate.Unlock)
		return "stale watch"
	case kind < 13:
		c.hit(loseAnswer)
		return "answer lost"
	}
	err := []*apierrors.StatusError{
		apierrors.NewInternalError(errors.New("injected")), apierrors.NewTooManyRequests("injected", 0),
		apierrors.NewConflict(corev1.Resource("pods"), "x", errors.New("injected")),
	}[c.random.IntN(3)]
	c.hit(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { refuse(w, err) })
	return "API error"
}

func (c *chaos) strikeStore(kind int) string {
	f := []fault{slowDown, cutAnswer, corruptAnswer}[kind]
	c.armedStore.Store(&f)
	c.until("a request to a store", func() bool { return c.armedStore.Load() == nil })
	return []string{"store throttles", "store's answer cut", "store's answer damaged"}[kind]
}

func (c *chaos) hit(f fault) {
	c.armed.Store(&f)
	c.until("a write to hit", func() bool { return c.armed.Load() == nil })
}

// deletePod deletes a pod whose outcome may not be stored yet, running or not.
func (c *chaos) deletePod() {
	pick := c.random.Int()
	c.until("a pod to delete", func() bool {
		pods := c.PodRecorder.PodsWithFinalizers()
		if len(pods) == 0 {
			return false
		}
		victim := pods[pick%len(pods)].DeepCopy()
		c.deleted[victim.UID] = true
		return c.Client.Delete(c.Context(), victim) == nil
	})
}

// until looks more often than Eventually does, and keeps the controller at work meanwhile.
func (c *chaos) until(what string, holds func() bool) {
	err := wait.PollUntilContextTimeout(c.Context(), 10*time.Millisecond, 4*time.Minute, true, func(context.Context) (bool, error) {
		c.keepBusy()
		return holds(), nil
	})
	if err != nil {
		c.Fatalf("gave up waiting for %s", what)
	}
}
