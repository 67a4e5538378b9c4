package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// awaitedByReason says what a task waits for. Each text completes the sentence "It waits for".
var awaitedByReason = map[string]string{
	taskstatus.ReasonDependencies:         "the tasks before it",
	taskstatus.ReasonSuspended:            "the run to be resumed",
	taskstatus.ReasonPlanning:             "the plan",
	taskstatus.ReasonTransferring:         "its files to reach its pool",
	taskstatus.ReasonTransferDelay:        "the delay of data from the other pool",
	taskstatus.ReasonOldPodStopping:       "an earlier pod to stop",
	taskstatus.ReasonNoFreeSlot:           "a free slot of those that its run may use",
	taskstatus.ReasonParallelism:          "another task to end, because of parallelism",
	taskstatus.ReasonPendingPods:          "other pods of its run to start, because of maxPendingPods",
	taskstatus.ReasonLargePods:            "some of its run's large pods to end",
	taskstatus.ReasonAwaitingBatch:        "the other items of its batch, and their pod",
	taskpod.ReasonInBatch:                 "its turn in its batch's pod",
	taskstatus.ReasonNoFreeNode:           "room on one of the nodes that the plan uses",
	taskstatus.ReasonQueued:               "a free slot of the shared pool",
	taskstatus.ReasonTooLarge:             "a larger pool, since it needs more slots than this one can give",
	taskstatus.ReasonQuotaExceeded:        "room in a quota",
	taskstatus.ReasonAwaitingApproval:     "a person's answer",
	taskstatus.ReasonAwaitingLock:         "a lock",
	taskstatus.ReasonCheckingCache:        "the cache to be checked",
	taskstatus.ReasonAwaitingCachedResult: "another task that is computing the same result",
	taskstatus.ReasonStarting:             "its pod to start",
	taskstatus.ReasonWrongFlavor:          "a new pod, since Kueue has admitted this one to the wrong nodes",
	taskpod.ReasonNodeStarting:            "a node that is starting",
	"InvalidSpec":                         "the run's spec to be mended",
	"AwaitingMemory":                      "room in the controller's memory",
	"CheckingPods":                        "the run's pods to be checked",
	"FetchingFiles":                       "its files to be downloaded",
	"Unschedulable":                       "a node that has room for its pod",
	"SchedulingGated":                     "its pod to be admitted",
	"ErrImagePull":                        "its image, which cannot be pulled",
	"ImagePullBackOff":                    "its image, which cannot be pulled",
	"ErrImageNeverPull":                   "its image, which is not on the node and may not be pulled",
	"InvalidImageName":                    "a valid name for its image",
	"CreateContainerConfigError":          "a Secret, a ConfigMap or a setting that its container needs",
}

// DescribeAwaited names what a task or a pod with this reason waits for, as the start of a sentence.
func DescribeAwaited(reason string) string {
	awaited := cmp.Or(awaitedByReason[reason], "its pod to start ("+sanitizeForDisplay(reason)+")")
	return strings.ToUpper(awaited[:1]) + awaited[1:]
}

// isBackingOff reports whether a task is in the pause between two attempts. Its reason is then still the cause of the failure.
func isBackingOff(task *v1alpha1.TaskStatus) bool {
	last := task.LastFailure
	return task.Phase == v1alpha1.TaskWaiting && task.FinishedAt != nil && task.BlockedSince == nil && last != nil && last.Attempt == task.Attempt && last.Reason == task.Reason
}

// ExplainWait says what a task that has not started waits for, and until when if that is known. It returns "" for any other task.
func (r Run) ExplainWait(task *v1alpha1.TaskStatus) string {
	switch {
	case task.Phase != v1alpha1.TaskWaiting && task.Phase != v1alpha1.TaskPending:
		return ""
	case isBackingOff(task):
		return fmt.Sprintf("Attempt %d ended with %s. It waits for attempt %d, which is due %s.", task.Attempt, strings.TrimSuffix(joinReasonAndMessage(task.Reason, task.Message), "."),
			task.Attempt+1, r.describeMoment(task.FinishedAt.Add(taskstatus.Backoff(task.Failures, task.Disruptions))))
	}
	sentence := "It waits for " + r.describeAwaitedBy(task)
	// The message of a queued task ends with the time, which describeEndOfWait gives in the user's zone.
	if message, _, _ := strings.Cut(task.Message, "; it should start at "); message != "" {
		sentence += ": " + strings.TrimSuffix(sanitizeForDisplay(message), ".")
	}
	return strings.TrimSpace(sentence + ". " + r.describeEndOfWait(task))
}

func (r Run) describeAwaitedBy(task *v1alpha1.TaskStatus) string {
	switch task.Reason {
	case "":
		return "its turn"
	case taskstatus.ReasonDependencies:
		if names := r.unfinishedParents(task); len(names) > 0 {
			return text.FirstFew(names) + " to end"
		}
	case taskstatus.ReasonNoFreeSlot:
		if r.graph != nil && r.graph.Slots[dag.PoolOf(task.Pool)] > 0 {
			return fmt.Sprintf("a free slot on pool %s, where its run may use %d%s", sanitizeForDisplay(task.Pool), r.graph.Slots[dag.PoolOf(task.Pool)], r.describeHoldersOf(task.Pool))
		}
	}
	if awaited := awaitedByReason[task.Reason]; awaited != "" {
		return awaited
	}
	return "its pod to start (" + sanitizeForDisplay(task.Reason) + ")"
}

func (r Run) describeHoldersOf(pool v1alpha1.Pool) string {
	var names []string
	for i := range r.Status.Tasks {
		if task := &r.Status.Tasks[i]; task.Pool == pool && taskstatus.Active(task) {
			names = append(names, sanitizeForDisplay(task.Name))
		}
	}
	if names == nil {
		return ""
	}
	return ", now held by " + text.FirstFew(names)
}

// visitParents calls visit for each parent of a task, with the delays of the edge from it. It looks through the dummy tasks that join
// many edges.
func (r Run) visitParents(task string, visit func(parent *v1alpha1.TaskStatus, delay [2]int64)) {
	node, listed := r.nodeOf(task)
	if !listed {
		return
	}
	statuses, seen := r.statusesInGraphOrder(), map[int]bool{}
	for queue := []int{node}; len(queue) > 0; queue = queue[1:] {
		for _, edge := range r.graph.Tasks[queue[0]].Inputs {
			from := edge.From
			// A guessed task stands for the fan-out or the graph that is not known yet.
			if r.graph.Nodes[from].Kind == expand.Guess {
				from = r.graph.Nodes[from].Owner
			}
			switch {
			case seen[from]:
			case from < len(statuses):
				visit(&statuses[from], edge.Delay)
			default:
				queue = append(queue, from)
			}
			seen[from] = true
		}
	}
}

func (r Run) unfinishedParents(task *v1alpha1.TaskStatus) (names []string) {
	r.visitParents(task.Name, func(parent *v1alpha1.TaskStatus, _ [2]int64) {
		if parent.Phase == v1alpha1.TaskWaiting || taskstatus.Active(parent) {
			names = append(names, sanitizeForDisplay(parent.Name))
		}
	})
	return names
}

// endsByPlan lists the waits that last only until other tasks of the run have ended, so that the plan knows their length.
var endsByPlan = []string{taskstatus.ReasonDependencies, taskstatus.ReasonNoFreeSlot, taskstatus.ReasonParallelism, taskstatus.ReasonNoFreeNode}

func (r Run) describeEndOfWait(task *v1alpha1.TaskStatus) string {
	switch {
	case task.Reason == taskstatus.ReasonTransferDelay:
		if end := r.endOfDelays(task); !end.IsZero() {
			return "That ends " + r.describeMoment(end) + "."
		}
	case task.Queue != nil && task.Queue.ExpectedStartAt != nil:
		return "It should start " + r.describeMoment(task.Queue.ExpectedStartAt.Time) + "."
	case slices.Contains(endsByPlan, task.Reason) && r.Status.Phase == v1alpha1.WorkflowSuspended:
		return "The run must be resumed too."
	case slices.Contains(endsByPlan, task.Reason) && r.HasForecast() && r.Status.StartedAt != nil && task.PlannedStart != "":
		start := r.Status.StartedAt.Add(task.PlannedStart.Parse())
		if start.After(r.Now) {
			return "It is planned to start " + r.describeMoment(start) + "."
		}
		return "It was planned to start at " + r.formatClock(start) + ", and the run is behind its plan."
	}
	return ""
}

// endOfDelays returns when the last delay of a task's inputs from the other pool ends, or zero.
func (r Run) endOfDelays(task *v1alpha1.TaskStatus) (end time.Time) {
	r.visitParents(task.Name, func(parent *v1alpha1.TaskStatus, delay [2]int64) {
		if parent.FinishedAt != nil && parent.Pool != task.Pool {
			if arrival := parent.FinishedAt.Add(time.Duration(delay[dag.PoolOf(parent.Pool)])); arrival.After(end) {
				end = arrival
			}
		}
	})
	return end
}

// describeMoment returns a time to come as both a duration and a time of day.
func (r Run) describeMoment(t time.Time) string {
	left := t.Sub(r.Now).Round(time.Second)
	if left <= 0 {
		return "now"
	}
	return fmt.Sprintf("in %s, at %s", formatDuration(left), r.formatClock(t))
}

// formatClock returns a time of day, with the date if that is not today's.
func (r Run) formatClock(t time.Time) string {
	if t.Local().Format(time.DateOnly) != r.Now.Local().Format(time.DateOnly) {
		return t.Local().Format("2006-01-02 15:04:05 MST")
	}
	return t.Local().Format("15:04:05 MST")
}
