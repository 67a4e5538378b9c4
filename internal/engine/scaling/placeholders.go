package scaling

import (
	"cmp"
	"math"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

// giveWayPause is how long the scheduler gets to move a task's pod into the slots of a deleted placeholder.
const giveWayPause = 10 * time.Second

// maxPlaceholderAge returns how long a placeholder may wait for its task. After that time, holding the node has cost more than
// releasing it and booting another would have.
func maxPlaceholderAge(s pools.AutoscalingSettings) time.Duration {
	return 2*s.BootTime + s.IdleTime + time.Minute
}

// SyncPlaceholders decides which placeholders to create and to delete. It returns how many slots the run's placeholders then
// hold on each flavor. anyUnplaceable is true if some ready task can never start.
func (s *Scaler) SyncPlaceholders(anyUnplaceable bool) (slots pools.PerFlavor[int]) {
	run := s.run
	for flavor := range pools.FlavorID(run.Flavors.IDCount()) {
		existing := slices.DeleteFunc(slices.Clone(run.Placeholders), func(pod *taskpod.Pod) bool { return s.run.FlavorOfPod(pod) != flavor || pod.Deleted() })
		if len(existing) > 0 {
			s.pauseStuckOrBlockingPlaceholders(flavor, existing)
		}
		if anyUnplaceable || !s.mayHavePlaceholders(flavor) {
			run.DeletePlaceholders = append(run.DeletePlaceholders, existing...)
			continue
		}
		slots[flavor] = s.syncPoolPlaceholders(flavor, existing)
	}
	return slots
}

// DeleteAllPlaceholders deletes all of a Workflow's placeholders. It is called in place of a Scaler if the Workflow has finished, or
// if its spec cannot be run.
func DeleteAllPlaceholders(run *decision.Draft) {
	run.DeletePlaceholders = slices.DeleteFunc(slices.Clone(run.Placeholders), (*taskpod.Pod).Deleted)
}

// mayHavePlaceholders reports whether the run may have placeholders on a flavor now. It may not while the API server
// refuses any of its pods, since a placeholder counts against the same quota.
func (s *Scaler) mayHavePlaceholders(flavor pools.FlavorID) bool {
	run, pause := s.run, &s.memory.pauses[flavor]
	if !s.startsNodesBeforeTasksAreReady(flavor) || run.Suspended() || run.AwaitsWorkflowLocks() || run.PlaceholdersRefused || len(run.Refusals) > 0 || run.Tasks.CountWithTrait(taskstore.Waiting) == 0 {
		return false
	}
	pause.untilProgress = pause.untilProgress && pause.endedTasks == run.CountEndedTasks()
	return !pause.untilProgress && (pause.until.IsZero() || run.DeadlinePassedElseScheduleWake(pause.until))
}

// pauseStuckOrBlockingPlaceholders stops the use of placeholders on a flavor for a while. It does so if a placeholder has ended or has
// waited too long, or if a placeholder has a node while a task's pod finds none.
func (s *Scaler) pauseStuckOrBlockingPlaceholders(flavor pools.FlavorID, existing []*taskpod.Pod) {
	run, pause := s.run, &s.memory.pauses[flavor]
	for _, pod := range existing {
		if !pod.Busy || run.DeadlinePassedElseScheduleWake(pod.CreatedAt.Add(maxPlaceholderAge(run.NodeSupply()[flavor].AutoscalingSettings))) {
			pause.untilProgress, pause.endedTasks = true, run.CountEndedTasks()
		}
	}
	waitsForNode := func(pod *taskpod.Pod) bool {
		return s.run.FlavorOfPod(pod) == flavor && !pod.UnschedulableSince.IsZero()
	}
	if slices.ContainsFunc(existing, hasNode) && slices.ContainsFunc(run.PodsHoldingNodes(), waitsForNode) {
		pause.until = run.Now.Add(giveWayPause)
	}
}

func hasNode(pod *taskpod.Pod) bool { return pod.Node != "" }

// placeholderBudget says how many slots a flavor's placeholders may have.
type placeholderBudget struct {
	// wanted is how many slots the run's task pods and placeholders should hold together, and spare is how many other
	// Workflows leave for them. taken is how many the task pods hold already.
	wanted, spare, taken int
	slotsPerNode         int
}

// fits reports whether there is room for one more placeholder of this width, when the other placeholders hold heldSlots.
// A wide task needs all its slots on one node. So the last placeholder may exceed the wanted slots, if that takes no
// further node or if it needs a larger node than usual anyway.
func (r placeholderBudget) fits(heldSlots, width int) bool {
	before, wholeNodes := r.taken+heldSlots, (r.wanted+r.slotsPerNode-1)/r.slotsPerNode*r.slotsPerNode
	return before < r.wanted && before+width <= r.spare && (before+width <= wholeNodes || width > r.slotsPerNode)
}

// syncPoolPlaceholders creates and deletes a flavor's placeholders so that they hold the needed slots that task pods do not hold yet. It
// returns how many slots the placeholders hold.
func (s *Scaler) syncPoolPlaceholders(flavor pools.FlavorID, existing []*taskpod.Pod) (slots int) {
	run, d := s.run, &s.demands[flavor]
	launched, launchedSlots := sets.New[string](), 0
	for _, launch := range run.Create {
		if launch.Attempt.Transfer == "" && run.Flavors.Find(launch.Pool, launch.Flavor).ID == flavor {
			launched.Insert(launch.Attempt.Task)
			launchedSlots += launch.Task.Width(flavor)
		}
	}
	ceiling, taken, spare := cmp.Or(run.NodeLimit()[flavor], math.MaxInt32), s.held[flavor]+launchedSlots, math.MaxInt32
	if run.IsShared(flavor) {
		spare = run.Allocation.Spare[flavor]
	}
	had := s.held[flavor]
	for _, pod := range existing {
		had += pod.Width
	}
	// Keeping a placeholder that is needed only soon must not raise the total, which would start a node too early.
	mayCreate := placeholderBudget{wanted: min(d.slots, ceiling), spare: spare, taken: taken, slotsPerNode: run.NodeSupply()[flavor].SlotsPerNode}
	mayKeep := mayCreate
	mayKeep.wanted = min(max(d.slots, min(d.slotsSoon, had)), ceiling)

	// The placeholders that have a node come first, and are the last to go unless a task needs their node.
	slices.SortFunc(existing, func(a, b *taskpod.Pod) int {
		return cmp.Or(cmp.Compare(min(len(b.Node), 1), min(len(a.Node), 1)), a.CreatedAt.Compare(b.CreatedAt), cmp.Compare(a.Name, b.Name))
	})
	existing = s.deletePlaceholdersForNewPods(flavor, existing, launchedSlots)
	if !s.fresh {
		return s.deleteExcessPlaceholders(existing, mayKeep, func(*taskpod.Pod) bool { return true })
	}

	next, unserved := s.placeholderRequestsFor(flavor, launched), map[string]int{}
	for _, request := range next {
		unserved[request.Shape]++
	}
	kept := map[string]int{}
	slots = s.deleteExcessPlaceholders(existing, mayKeep, func(pod *taskpod.Pod) bool {
		if kept[pod.Placeholder] == unserved[pod.Placeholder] {
			return false
		}
		kept[pod.Placeholder]++
		return true
	})
	for _, request := range next {
		if width := request.Task.Width(flavor); kept[request.Shape] > 0 {
			kept[request.Shape]--
		} else if mayCreate.fits(slots, width) {
			run.CreatePlaceholders, slots = append(run.CreatePlaceholders, request), slots+width
		}
	}
	return slots
}

// deletePlaceholdersForNewPods deletes placeholders that have a node, so that the pods that this decision creates find room. It returns the rest.
func (s *Scaler) deletePlaceholdersForNewPods(flavor pools.FlavorID, existing []*taskpod.Pod, launchedSlots int) []*taskpod.Pod {
	free := -s.held[flavor]
	for _, node := range s.run.NodeSupply()[flavor].Warm {
		if node.ReadyAt == 0 && !node.Fixed {
			free += node.Slots
		}
	}
	for _, pod := range existing {
		if hasNode(pod) {
			free -= pod.Width
		}
	}
	for lacking := launchedSlots - max(free, 0); lacking > 0 && len(existing) > 0 && hasNode(existing[0]); existing = existing[1:] {
		s.run.DeletePlaceholders, lacking = append(s.run.DeletePlaceholders, existing[0]), lacking-existing[0].Width
	}
	return existing
}

// deleteExcessPlaceholders keeps the first placeholders that are wanted and fit within the limit, and deletes the others. It returns the
// slots of those that it keeps.
func (s *Scaler) deleteExcessPlaceholders(existing []*taskpod.Pod, limit placeholderBudget, wanted func(*taskpod.Pod) bool) (slots int) {
	for _, pod := range existing {
		if limit.fits(slots, pod.Width) && wanted(pod) {
			slots += pod.Width
		} else {
			s.run.DeletePlaceholders = append(s.run.DeletePlaceholders, pod)
		}
	}
	return slots
}

// placeholderRequestsFor returns a request for each of the next tasks that this decision does not launch. A task that Kueue is to admit
// gets none, because Kueue decides when it runs.
func (s *Scaler) placeholderRequestsFor(flavor pools.FlavorID, launched sets.Set[string]) (requests []taskpod.PlaceholderRequest) {
	run := s.run
	for _, i := range s.demands[flavor].next {
		task := &run.Graph.Tasks[i]
		if launched.Has(task.Name) || task.Template == nil || run.HasKueueQueueLabel(i, flavor) {
			continue
		}
		pod := &task.Template.On[flavor]
		if s.shapes[pod] == "" {
			s.shapes[pod] = taskpod.NodeRequirementsHash(pod)
		}
		requests = append(requests, taskpod.PlaceholderRequest{Task: task, Pool: dag.PoolName(flavor.Pool()), Flavor: run.Flavors.Get(flavor).Name, Shape: s.shapes[pod], Lifetime: maxPlaceholderAge(run.NodeSupply()[flavor].AutoscalingSettings)})
	}
	return requests
}
