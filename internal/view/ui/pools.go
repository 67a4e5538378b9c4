package ui

import (
	"cmp"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type poolsPage struct {
	Scope   namespaceFilter
	Problem string
	Pools   []*poolView
}

type poolView struct {
	Pool v1alpha1.Pool
	// Flavor is set for a flavor that has slots of its own. The pool's own view then leaves out that flavor's pods.
	Flavor string
	// Shared is the status of the pool's SharedPool object, or nil if the pool is not shared or the user may not read that
	// object. Stale is a warning if the status is out of date.
	Shared *v1alpha1.SharedPoolStatus
	Stale  string
	// Held is the number of slots in use, and Waiting is the number of tasks that wait.
	Held, Waiting int
	Holders       []slotHolder
	Waiters       []slotWaiter
	// Unlisted counts the rows that were cut from Holders and from Waiters, in that order, to keep the page short.
	Unlisted [2]int
}

type slotHolder struct {
	*taskpod.TrimmedPod
	Href, For string
}

// slotWaiter is a row in the list of work that waits for a pool. It is either a pod that has no node yet, or all the tasks of one
// Workflow that have no pod yet.
type slotWaiter struct {
	Namespace, Workflow, Task, Href string
	Tasks                           int
	// AtLeast is true if Tasks is only a lower bound.
	AtLeast               bool
	Reason, For, StartsIn string
}

const mostPoolRows = 100

func (v *pageRender) renderPoolsPage() (renderedPage, error) {
	pods, in, err := watchInChosenNamespaces(v, client.ObjectQuery{Kind: client.PodKind, Labels: v1alpha1.LabelTask, Fields: taskpod.UnfinishedSelector}, &corev1.Pod{}, taskpod.TrimPod)
	p := poolsPage{Scope: in, Pools: []*poolView{{Pool: v1alpha1.PoolB}, {Pool: v1alpha1.PoolA}}}
	if err != nil {
		p.Problem = err.Error()
	}
	slices.SortStableFunc(pods, func(a, b *taskpod.TrimmedPod) int { return a.Pod.CreatedAt.Compare(b.Pod.CreatedAt) })
	// An error is ignored: reading SharedPools takes a cluster-wide right, and the page works without them.
	reports, _ := watchObjects(v, client.ObjectQuery{Kind: v1alpha1.SharedPoolKind}, &v1alpha1.SharedPool{}, keepWholeObject)
	var copies []v1alpha1.SharedPool
	for _, shared := range reports {
		copies = append(copies, *shared)
	}
	shared := client.NewestPoolStatuses(copies, cmp.Or(in.Namespace, v.opts.Namespace), in.Namespace != "")
	ownSlots := sets.New[string]()
	for _, status := range shared {
		if status.Flavor != "" {
			ownSlots.Insert(status.Flavor)
			p.Pools = append(p.Pools, &poolView{Pool: status.Pool, Flavor: status.Flavor})
		}
	}
	slices.SortStableFunc(p.Pools, func(a, b *poolView) int { return cmp.Compare(b.Pool, a.Pool) })
	for _, pool := range p.Pools {
		v.addSlotHoldersAndWaiters(pool, slices.DeleteFunc(slices.Clone(pods), func(t *taskpod.TrimmedPod) bool {
			return t.Pod.Flavor != pool.Flavor && (pool.Flavor != "" || ownSlots.Has(t.Pod.Flavor))
		}))
		if i := slices.IndexFunc(shared, func(s v1alpha1.SharedPoolStatus) bool { return s.Pool == pool.Pool && s.Flavor == pool.Flavor }); i >= 0 {
			v.addWaitersFromSharedPool(pool, &shared[i], in.Namespace)
		} else {
			v.addWaitersFromRunStatuses(pool)
		}
		pool.Unlisted = [2]int{max(len(pool.Holders)-mostPoolRows, 0), max(len(pool.Waiters)-mostPoolRows, 0)}
		pool.Holders, pool.Waiters = pool.Holders[:len(pool.Holders)-pool.Unlisted[0]], pool.Waiters[:len(pool.Waiters)-pool.Unlisted[1]]
	}
	return renderTemplate("pools", "Pools", p)
}

func formatTimeBetween(from, to time.Time) string {
	return text.Duration(max(to.Sub(from), 0).Round(time.Second))
}

func (v *pageRender) addSlotHoldersAndWaiters(pool *poolView, pods []*taskpod.TrimmedPod) {
	for _, trimmed := range pods {
		pod := trimmed.Pod
		if occupies, _ := pod.OccupiesSlots(v.now); !occupies || pod.Pool != pool.Pool {
			continue
		}
		href, age := pageAddress{path: objectPagePath("runs", trimmed.Namespace, pod.Workflow)}.Select(pod.Attempt.Task), formatTimeBetween(pod.CreatedAt, v.now)
		if pod.Node != "" {
			pool.Held, pool.Holders = pool.Held+pod.Width, append(pool.Holders, slotHolder{trimmed, href, age})
			continue
		}
		pool.addWaiter(slotWaiter{Namespace: trimmed.Namespace, Workflow: pod.Workflow, Task: pod.Attempt.Task, Href: href, Tasks: 1, For: age, Reason: cmp.Or(text.SingleLine(pod.Message, 200), pod.Reason, "The scheduler")})
	}
}

func (p *poolView) addWaiter(w slotWaiter) {
	if w.Tasks > 0 {
		w.Href = cmp.Or(w.Href, objectPagePath("runs", w.Namespace, w.Workflow))
		p.Waiting, p.Waiters = p.Waiting+w.Tasks, append(p.Waiters, w)
	}
}

func (v *pageRender) addWaitersFromSharedPool(pool *poolView, shared *v1alpha1.SharedPoolStatus, namespace string) {
	pool.Shared, pool.Stale = shared, report.StalePoolStatusWarning(shared, v.now)
	optional := func(from, to *metav1.Time) string {
		if from == nil || to == nil {
			return ""
		}
		return formatTimeBetween(from.Time, to.Time)
	}
	now := &metav1.Time{Time: v.now}
	for _, use := range shared.Workflows {
		if namespace == "" || use.Namespace == namespace {
			pool.addWaiter(slotWaiter{
				Namespace: use.Namespace, Workflow: use.Name, Tasks: int(use.WaitingTasks), Reason: "A free slot",
				For: optional(use.WaitingSince, now), StartsIn: optional(now, use.ExpectedStartAt),
			})
		}
	}
}

// addWaitersFromRunStatuses lists the tasks that wait for a pool, using the Workflows' own statuses. It is for a pool with no SharedPool
// status to read.
func (v *pageRender) addWaitersFromRunStatuses(pool *poolView) {
	runs, _, _ := v.watchRunSummaries() // An error is ignored, because the pods alone give most of the page.
	for _, s := range runs {
		pool.addWaiter(slotWaiter{Namespace: s.Namespace, Workflow: s.Name, Tasks: s.queued[dag.PoolOf(pool.Pool)], AtLeast: s.hasSlices, Reason: "A free slot, or room in a quota"})
	}
}
