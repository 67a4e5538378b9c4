package record

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// Prices are what it takes to price a run's attempts without its spec. The fields are those of dag.Settings.
type Prices struct {
	Priced       bool       `json:"priced,omitempty"`
	PricePerHour [2]float64 `json:"pricePerHour,omitzero"`
	PricedBySlot bool       `json:"pricedBySlot,omitempty"`
	// NodesBilled is true for each pool whose nodes the record's bill already covers to the end of the run.
	NodesBilled [2]bool `json:"nodesBilled,omitzero"`
	// Flavors takes the place of PricePerHour and NodesBilled for the attempts that have a flavor, by its name.
	Flavors map[string]FlavorPrice `json:"flavors,omitempty"`
}

// FlavorPrice is the part of Prices for one flavor.
type FlavorPrice struct {
	PricePerHour float64 `json:"pricePerHour,omitempty"`
	NodesBilled  bool    `json:"nodesBilled,omitempty"`
}

// PricesOf returns the prices of a run with these settings.
func PricesOf(settings *dag.Settings) *Prices {
	p := &Prices{Priced: settings.Priced, PricePerHour: settings.DefaultPrices(), PricedBySlot: settings.PricedBySlot}
	if settings.Flavors.Listed() {
		p.Flavors = map[string]FlavorPrice{}
	}
	for name := range settings.Flavors.Names() {
		p.Flavors[name] = FlavorPrice{PricePerHour: settings.PricePerHour[settings.Flavors.Named(name).ID]}
	}
	return p
}

// WithNodesBilled returns a copy of the prices that says whether the bill covers these nodes to the end of the run.
func (p Prices) WithNodesBilled(autoscaled []v1alpha1.PoolNodes, billed bool) *Prices {
	p.Flavors = maps.Clone(p.Flavors)
	for _, nodes := range autoscaled {
		if price, listed := p.Flavors[nodes.Flavor]; listed {
			p.Flavors[nodes.Flavor] = FlavorPrice{price.PricePerHour, billed}
		} else {
			p.NodesBilled[dag.PoolOf(nodes.Pool)] = billed
		}
	}
	return &p
}

func (p *Prices) priceOf(attempt *v1alpha1.Attempt) (cost float64, nodesBilled bool) {
	pool := dag.PoolOf(attempt.Pool)
	price, listed := p.Flavors[attempt.Flavor]
	if !listed {
		price = FlavorPrice{p.PricePerHour[pool], p.NodesBilled[pool]}
	}
	settings, used := &dag.Settings{Priced: p.Priced, PricedBySlot: p.PricedBySlot}, plan.PoolTimeUsed{}
	settings.PricePerHour[pool] = price.PricePerHour
	used.Add(pools.DefaultFlavor(pool), int64(attempt.Duration.Parse()), int(attempt.GPUs))
	return plan.Tariff{Settings: settings}.Price(used).Cost, price.NodesBilled
}

// addToFlavorUsage adds an attempt that has a flavor to a list of the time on each.
func addToFlavorUsage(usages v1alpha1.FlavorUsages, attempt *v1alpha1.Attempt) v1alpha1.FlavorUsages {
	i := slices.IndexFunc(usages, func(u v1alpha1.FlavorUsage) bool { return u.Name == attempt.Flavor })
	if i < 0 {
		i, usages = len(usages), append(usages, v1alpha1.FlavorUsage{Name: attempt.Flavor})
	}
	used, ran := &usages[i], attempt.Duration.Parse()
	if used.GPUTime != "" || attempt.GPUs > 1 {
		used.GPUTime = taskstatus.FormatDuration(cmp.Or(used.GPUTime, used.Time).Parse() + ran*time.Duration(max(attempt.GPUs, 1)))
	}
	used.Time = taskstatus.FormatDuration(used.Time.Parse() + ran)
	return usages
}

// ParseCost parses a cost or a bill. An empty one is 0.
func ParseCost(decimal string) float64 {
	amount, _ := strconv.ParseFloat(decimal, 64)
	if math.IsNaN(amount) || math.IsInf(amount, 0) {
		return 0
	}
	return amount
}

// IsPriced reports whether a run's cost is an amount of money. Without prices, a cost equals the seconds on pool B, so any
// other cost shows that there are prices.
func IsPriced(u *v1alpha1.Usage) bool {
	outcomes := []v1alpha1.Baseline{{Cost: u.Cost, TimeOnB: u.TimeOnB}}
	if rules := u.Baselines; rules != nil {
		outcomes = append(outcomes, rules.AllA, rules.AllB, rules.FastestPool)
	}
	return slices.ContainsFunc(outcomes, func(o v1alpha1.Baseline) bool { return math.Abs(ParseCost(o.Cost)-o.TimeOnB.Parse().Seconds()) > 1e-5 })
}

// usagePlusAttempts returns a usage, which may be nil, with more attempts added.
func (p *Prices) usagePlusAttempts(before *v1alpha1.Usage, attempts []v1alpha1.Attempt) *v1alpha1.Usage {
	old := ptr.Deref(before, v1alpha1.Usage{})
	total := plan.PricedPoolTime{PoolTimeUsed: plan.TimeUsedOf(&old, nil), Cost: ParseCost(old.Cost), Bill: ParseCost(cmp.Or(old.Bill, old.Cost))}
	byFlavor := slices.Clone(ptr.Deref(old.Flavors, nil))
	for i := range attempts {
		attempt := &attempts[i]
		total.Add(pools.DefaultFlavor(dag.PoolOf(attempt.Pool)), int64(attempt.Duration.Parse()), int(attempt.GPUs))
		cost, nodesBilled := p.priceOf(attempt)
		if total.Cost += cost; !nodesBilled {
			total.Bill += cost
		}
		if attempt.Flavor != "" {
			byFlavor = addToFlavorUsage(byFlavor, attempt)
		}
	}
	usage := total.Usage(nil)
	if usage.LostToTrials = old.LostToTrials; total.GPUTime() != float64(total.TimeOn(placement.B)) {
		usage.GPUTime = &v1alpha1.GPUTime{Actual: taskstatus.FormatDuration(time.Duration(total.GPUTime()))}
	}
	if len(byFlavor) > 0 {
		usage.Flavors = &byFlavor
	}
	return usage
}

// PodNameSuffix identifies a pod within its run, in few bytes. A pod's name ends in a hash of its attempt.
func PodNameSuffix(pod *taskpod.Pod) string { return pod.Name[max(len(pod.Name)-10, 0):] }

// tasksOfPods returns the status of each pod's task, or nil, by name. With a graph, which may be nil, it need not read all tasks.
func tasksOfPods(tasks []v1alpha1.TaskStatus, graph *expand.Graph, pods []*taskpod.Pod) map[string]*v1alpha1.TaskStatus {
	byName, foundAll := make(map[string]*v1alpha1.TaskStatus, len(pods)), true
	for _, pod := range pods {
		name := pod.Attempt.Task
		if byName[name] = nil; graph != nil {
			if i, listed := graph.Index(name); listed && i < len(tasks) && tasks[i].Name == name {
				byName[name] = &tasks[i]
			}
		}
		foundAll = foundAll && byName[name] != nil
	}
	for i := 0; !foundAll && i < len(tasks); i++ {
		if _, hasPod := byName[tasks[i].Name]; hasPod {
			byName[tasks[i].Name] = &tasks[i]
		}
	}
	return byName
}

// PodsCountedInUsage returns the PodNameSuffix of each of these pods whose attempt a status's usage includes. graph may be nil.
func PodsCountedInUsage(status *v1alpha1.WorkflowStatus, graph *expand.Graph, pods []*taskpod.Pod) (keys []string) {
	byName := tasksOfPods(status.Tasks, graph, pods)
	for _, pod := range pods {
		if task := byName[pod.Attempt.Task]; task != nil && task.Generation == pod.Attempt.Generation {
			stillRuns := pod.Attempt.Number == task.Attempt && taskstatus.Active(task) && !taskstatus.Exporting(task)
			if stillRuns || pod.Attempt.Number > task.Attempt {
				continue
			}
		}
		keys = append(keys, PodNameSuffix(pod))
	}
	slices.Sort(keys)
	return keys
}

// CloseAbandoned marks the record of a run that will never finish as cancelled and final. pods are the run's task pods that
// still have their finalizer. Those that the record has not counted are added to it.
func CloseAbandoned(record *v1alpha1.WorkflowRecord, pods []*taskpod.Pod, message string, now time.Time) {
	data, err := UnpackRunDetails(record)
	if err != nil {
		// Without the list of counted pods, any pod might be counted twice.
		pods = nil
		markListAsIncomplete(&record.Spec, OmittedAttempts)
	}
	var attempts []v1alpha1.Attempt
	for _, pod := range pods {
		if _, counted := slices.BinarySearch(data.CountedPods, PodNameSuffix(pod)); !counted {
			attempts = append(attempts, attemptOf(pod, now))
		}
	}
	slices.SortFunc(attempts, func(a, b v1alpha1.Attempt) int {
		return cmp.Or(a.FinishedAt.Compare(b.FinishedAt.Time), cmp.Compare(a.Task, b.Task))
	})
	spec := &record.Spec
	spec.Usage, spec.Phase, spec.Message = cmp.Or(data.Prices, &Prices{}).usagePlusAttempts(spec.Usage, attempts), v1alpha1.WorkflowCancelled, message
	setFinishAndMakespan(spec, &spec.StartedAt, new(metav1.NewMicroTime(now)))
	packRunDetails(spec, RunDetails{Attempts: append(data.Attempts, attempts...), Storage: data.Storage})
	metav1.SetMetaDataLabel(&record.ObjectMeta, v1alpha1.LabelRecordState, string(v1alpha1.RecordClosed))
}

// CloseForNewRunID marks the record of an unfinished run that a new runID has ended as cancelled and final. last is that run's
// last status, and attempts are all its attempts.
func CloseForNewRunID(record *v1alpha1.WorkflowRecord, last *v1alpha1.WorkflowStatus, attempts []v1alpha1.Attempt, now time.Time) {
	data, _ := UnpackRunDetails(record) // A damaged record loses only the way to its kept files.
	record.Spec.Usage = cmp.Or(last.Usage, record.Spec.Usage)
	record.Spec.Data = ""
	packRunDetails(&record.Spec, RunDetails{Attempts: attempts, Storage: data.Storage, Prices: data.Prices})
	CloseAbandoned(record, nil, "Stopped by a new runID", now)
}

// attemptOf returns what a pod has used, by its own times.
func attemptOf(pod *taskpod.Pod, now time.Time) v1alpha1.Attempt {
	end, outcome := cmp.Or(pod.FinishedAt, now), v1alpha1.AttemptStopped
	switch {
	case pod.State == taskpod.Succeeded:
		outcome = v1alpha1.AttemptSucceeded
	case pod.State == taskpod.Failed:
		outcome = v1alpha1.AttemptFailed
	case pod.FinishedAt.IsZero() && pod.Deleted() && pod.GraceEndsAt.Before(now):
		end = pod.GraceEndsAt
	}
	attempt := v1alpha1.Attempt{
		Task: pod.Attempt.Task, Generation: pod.Attempt.Generation, Number: pod.Attempt.Number, Pool: pod.Pool, Flavor: pod.Flavor, Node: pod.Node,
		FinishedAt: metav1.NewMicroTime(end), Duration: taskstatus.FormatDuration(end.Sub(cmp.Or(pod.StartedAt, end)) + pod.DownloadTime), Outcome: outcome,
	}
	if pod.Pool == v1alpha1.PoolB && pod.Width > 1 {
		attempt.GPUs = int32(pod.Width)
	}
	return attempt
}
