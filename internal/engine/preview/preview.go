// Package preview says which tasks a Workflow would run if it were applied, and changes nothing.
//
// It has the real engine decide on a copy of the status, lets every task that the engine would start succeed on the spot, and repeats
// that until nothing is left. A task that runs again is taken to give the outputs that it gave before.
package preview

import (
	"context"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// Request is a Workflow as it would be after an apply.
type Request struct {
	// Workflow has the new spec and generation, and the status of the run so far with its slices loaded.
	Workflow *v1alpha1.Workflow
	Pipeline *expand.Pipeline
	// Before is the graph of the run so far. It is nil if there is none.
	Before    *expand.Graph
	Estimator *estimate.Estimator
	// Cache is the namespace's cache, or nil.
	Cache *cacheindex.Index
	Now   time.Time
}

// Task is a task that would run.
type Task struct {
	Name string        `json:"name"`
	Why  string        `json:"why"`
	Pool v1alpha1.Pool `json:"pool,omitempty"`
	// Seconds and Cost are as in a plan. They are 0 for an approval.
	Seconds float64 `json:"seconds"`
	Cost    float64 `json:"cost"`
	// Uncertain is true if it depends on an output that no run has given yet whether the task runs, or how often.
	Uncertain bool `json:"uncertain,omitempty"`
}

// Result is what an apply would do.
type Result struct {
	Name  string `json:"name"`
	Tasks []Task `json:"tasks"`
	// Cached names the tasks that would take their result from the cache, and Failed those that would stay or become Failed.
	Cached []string `json:"cached"`
	Failed []string `json:"failed"`
	// Unchanged counts the tasks that keep their result or their pod.
	Unchanged int `json:"unchanged"`
	// AssumedOutputs names the tasks that are taken to give the same outputs as before.
	AssumedOutputs  []string `json:"assumedOutputs"`
	MakespanSeconds float64  `json:"makespanSeconds"`
	SecondsOnB      float64  `json:"secondsOnB"`
	// Cost is by the prices, else the seconds on pool B.
	Cost float64 `json:"cost"`
	// Bill also has the boot and idle time of autoscaled nodes. It is nil if no prices are known.
	Bill *float64 `json:"bill,omitempty"`
}

type rehearsal struct {
	Request
	before map[string]v1alpha1.TaskStatus
	status v1alpha1.WorkflowStatus
	graph  *expand.Graph
	// ran has the tasks that have been given a result, and cached those of them that took it from the cache.
	ran, cached sets.Set[string]
	assumed     []string
}

// Run works out what an apply would do.
func Run(ctx context.Context, request Request) (*Result, error) {
	r := &rehearsal{Request: request, before: map[string]v1alpha1.TaskStatus{}, status: request.Workflow.Status, ran: sets.New[string](), cached: sets.New[string]()}
	r.status.Tasks = slices.Clone(r.status.Tasks)
	for i := range r.status.Tasks {
		task := &r.status.Tasks[i]
		// The engine is given no pods, and would take those of the active tasks for lost.
		if r.before[task.Name] = *task; taskstatus.Active(task) {
			taskstatus.ResetToWaiting(task)
		}
	}
	for progress := true; progress; progress = r.completeTasks() {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		r.decide()
	}
	return r.result(ctx)
}

func (r *rehearsal) decide() {
	in := decision.Input{Workflow: r.Workflow, LastStatus: r.status, Pipeline: r.Pipeline, DetailBudget: decision.Unlimited, PostponeForecast: true, Now: r.Now}
	if r.Cache != nil {
		in.Cache = readOnlyCache{r.Cache, r.Workflow.Name, r.Pipeline.Settings().Stores[placement.A].ID == ""}
	}
	r.status = (&decide.Decider{Planner: noPlanner{}}).Decide(in).Status
	r.graph = r.Pipeline.Expand(r.status.Tasks, r.status.Outcome)
}

// completeTasks lets each waiting task succeed whose fingerprint and outputs are known. It reports whether there was any.
func (r *rehearsal) completeTasks() (anyCompleted bool) {
	for i, node := range r.graph.TaskNodesListedInStatus() {
		task, spec := &r.status.Tasks[i], &r.graph.Tasks[i]
		// The engine looks a task up in the cache once the files that it reads exist.
		awaitsKey := r.Cache != nil && spec.Cache() != nil && node.Gate != expand.Open
		if task.Phase != v1alpha1.TaskWaiting || task.Kept || node.Fingerprint == "" || (node.Kind != expand.Pod && node.Kind != expand.Approval) || awaitsKey {
			continue
		}
		outputs, files, known := r.resultOf(task, spec)
		if !known {
			continue
		}
		now := new(metav1.NewMicroTime(r.Now))
		taskstatus.SetReason(task, "", "")
		task.Phase, task.Attempt, task.Pool, task.StartedAt, task.FinishedAt = v1alpha1.TaskSucceeded, task.Attempt+1, v1alpha1.PoolA, now, now
		task.Outputs, task.Files, task.Cache, task.Approval, anyCompleted = &outputs, &files, nil, nil, true
		r.ran.Insert(task.Name)
	}
	return anyCompleted
}

func (r *rehearsal) resultOf(task *v1alpha1.TaskStatus, spec *dag.Task) (outputs v1alpha1.Outputs, files v1alpha1.Files, known bool) {
	if taskstatus.FoundInCache(task) && r.Cache != nil {
		entry, _ := r.Cache.Find(task.Cache.Key)
		r.cached.Insert(task.Name)
		return entry.Outputs, entry.Files, true
	}
	outputs = ptr.Deref(r.before[task.Name].Outputs, nil)
	for _, output := range spec.Spec.Outputs {
		if _, given := outputs[output.Name]; !given && output.Value == nil && (output.Default == nil || r.before[task.Name].Phase != v1alpha1.TaskSucceeded) {
			return nil, nil, false
		}
	}
	if len(outputs) > 0 {
		r.assumed = append(r.assumed, task.Name)
	}
	// A file has no digest, so whatever reads it is taken for a miss.
	for _, product := range spec.Spec.Produces {
		files = append(files, v1alpha1.FileStatus{Name: product.Name, Store: r.graph.Stores[placement.A].ID})
	}
	return outputs, files, true
}

// noPlanner never has a plan, which keeps the engine from starting any task.
type noPlanner struct{}

func (noPlanner) Plan(placing.PlanRequest) *plan.Plan                 { return nil }
func (noPlanner) Review(*placing.ReviewRequest) *placing.ReviewResult { return nil }
func (noPlanner) TakeReview() (*placing.ReviewResult, bool)           { return nil, false }

// readOnlyCache implements decision.ResultCache.
type readOnlyCache struct {
	*cacheindex.Index
	workflow string
	// storesUnknown is true if the stores are the cluster's, which a client cannot see. Any result's files are then taken to be in reach.
	storesUnknown bool
}

func (c readOnlyCache) Find(key string) (_ cacheindex.Entry, found bool) {
	entry, found := c.Index.Find(key)
	entry.Files = slices.Clone(entry.Files)
	for i := 0; c.storesUnknown && i < len(entry.Files); i++ {
		entry.Files[i].Store = ""
	}
	return entry, found
}

func (readOnlyCache) Put(string, cacheindex.Entry, *dag.Template, *taskpod.StorageAccess) {}
func (readOnlyCache) ReleaseExcept(map[string]string)                                     {}
func (c readOnlyCache) Claim(_, task string) cacheindex.Claimant {
	return cacheindex.Claimant{Workflow: c.workflow, Task: task}
}
