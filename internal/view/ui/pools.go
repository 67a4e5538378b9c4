package ui

import (
	"cmp"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type poolsPage struct {
	Scope namespaceFilter
	// Unknown says why the pools' use is not known, or is empty.
	Unknown string
	// WithoutPods is true if the user may not list pods, so that the holders come from the runs' statuses.
	WithoutPods bool
	Pools       []*poolView
}

type poolView struct {
	Pool v1alpha1.Pool
	// Flavor is set for a flavor that has slots of its own. The pool's own view then leaves out that flavor, which is in otherViews.
	Flavor     string
	otherViews []string
	// Shared is the status of the pool's SharedPool object, or nil if the pool is not shared or the user may not read that
	// object. Stale is a warning if the status is out of date.
	Shared *v1alpha1.SharedPoolStatus
	Stale  string
	// Held and Waiting are the sums of Holders and Waiters. Elsewhere is what other namespaces than the chosen one have of a shared pool.
	Held, Waiting    int
	Elsewhere        v1alpha1.SlotUse
	Holders, Waiters []poolRow
	Nodes            []*paidNode
	// Unlisted counts the rows that were cut from Holders and from Waiters, in that order, to keep the page short.
	Unlisted [2]int
}

// poolRow is one pod, or some tasks of one run that have the same state. Task is the first of them, and may be empty.
type poolRow struct {
	Namespace, Workflow, Task string
	Tasks, Slots              int
	// Reason is the code of what the tasks wait for, and Message has any details.
	Reason, Message     string
	Node, For, StartsIn string
}

// Href returns the address of the row's first task.
func (r poolRow) Href() string {
	return pageAddress{path: objectPagePath("runs", r.Namespace, r.Workflow)}.Select(r.Task)
}

// Awaited says what the row's tasks wait for.
func (r poolRow) Awaited() string { return report.DescribeAwaited(r.Reason) }

// Others counts the row's tasks after the first.
func (r poolRow) Others() int { return r.Tasks - 1 }

func (p *poolView) has(pool v1alpha1.Pool, flavor string) bool {
	return pool == p.Pool && (flavor == p.Flavor || (p.Flavor == "" && !slices.Contains(p.otherViews, flavor)))
}

const mostPoolRows = 100

func (v *pageRender) renderPoolsPage() (renderedPage, error) {
	runs, in, runsErr := v.watchRunSummaries()
	p := poolsPage{Scope: in, Pools: []*poolView{{Pool: v1alpha1.PoolB}, {Pool: v1alpha1.PoolA}}}
	if p.Unknown = v.whyUnknown(runsErr); p.Unknown != "" {
		return renderTemplate("pools", "Pools", p)
	}
	pods, podsIn, podsErr := watchInChosenNamespaces(v, client.ObjectQuery{Kind: client.PodKind, Labels: v1alpha1.LabelTask, Fields: taskpod.UnfinishedSelector}, &corev1.Pod{}, taskpod.TrimPod)
	if p.WithoutPods = podsErr != nil || podsIn.Namespace != in.Namespace; p.WithoutPods {
		pods = nil
	}
	slices.SortStableFunc(pods, func(a, b *taskpod.TrimmedPod) int { return a.Pod.CreatedAt.Compare(b.Pod.CreatedAt) })
	v.addSharedPools(&p)
	groups := v.taskGroupsOf(runs)
	for _, pool := range p.Pools {
		v.addPods(pool, pods)
		for i, s := range runs {
			v.addTaskGroups(pool, s, groups[i], p.WithoutPods)
		}
		v.addPaidNodes(pool, runs)
		pool.sumUp(in.Namespace)
	}
	return renderTemplate("pools", "Pools", p)
}

// addSharedPools gives each view its SharedPool, and adds a view for each flavor that has slots of its own.
func (v *pageRender) addSharedPools(p *poolsPage) {
	// An error is ignored: reading SharedPools takes a cluster-wide right, and the page works without them.
	reports, _ := watchObjects(v, client.ObjectQuery{Kind: v1alpha1.SharedPoolKind}, &v1alpha1.SharedPool{}, keepWholeObject)
	var copies []v1alpha1.SharedPool
	for _, shared := range reports {
		copies = append(copies, *shared)
	}
	for _, status := range client.NewestPoolStatuses(copies, cmp.Or(p.Scope.Namespace, v.opts.Namespace), p.Scope.Namespace != "") {
		at := slices.IndexFunc(p.Pools, func(view *poolView) bool { return view.Pool == status.Pool })
		if at < 0 {
			continue
		}
		view := p.Pools[at]
		if status.Flavor != "" {
			view.otherViews = append(view.otherViews, status.Flavor)
			view = &poolView{Pool: status.Pool, Flavor: status.Flavor}
			p.Pools = append(p.Pools, view)
		}
		if view.Stale = report.StalePoolStatusWarning(&status, v.now); view.Stale == "" {
			view.Shared = &status
		}
	}
	slices.SortStableFunc(p.Pools, func(a, b *poolView) int { return cmp.Compare(b.Pool, a.Pool) })
}

// taskGroupsOf returns each run's unfinished tasks, with those in its slices.
func (v *pageRender) taskGroupsOf(runs []*runSummary) [][]taskGroup {
	groups := make([][]taskGroup, len(runs))
	for i, s := range runs {
		if groups[i] = s.onPools; !s.hasSlices {
			continue
		}
		if whole := v.detailsOf(s, false); whole != nil {
			groups[i] = whole.onPools
		}
	}
	return groups
}

// formatTimeBetween returns "" if either time is zero.
func formatTimeBetween(from, to time.Time) string {
	if from.IsZero() || to.IsZero() {
		return ""
	}
	return text.Duration(max(to.Sub(from), 0).Round(time.Second))
}

func (v *pageRender) addPods(pool *poolView, pods []*taskpod.TrimmedPod) {
	for _, trimmed := range pods {
		pod := trimmed.Pod
		if occupies, _ := pod.OccupiesSlots(v.now); !occupies || !pool.has(pod.Pool, pod.Flavor) {
			continue
		}
		row := poolRow{Namespace: trimmed.Namespace, Workflow: pod.Workflow, Task: pod.Attempt.Task, Tasks: 1, Slots: pod.Width, Node: pod.Node}
		if pod.Node != "" {
			row.For = formatTimeBetween(cmp.Or(pod.ScheduledAt, pod.CreatedAt), v.now)
			pool.Holders = append(pool.Holders, row)
			continue
		}
		row.For, row.Reason, row.Message = formatTimeBetween(pod.CreatedAt, v.now), cmp.Or(pod.Reason, taskstatus.ReasonStarting), text.SingleLine(pod.Message, 200)
		pool.Waiters = append(pool.Waiters, row)
	}
}

// addTaskGroups lists the tasks of a run that have no pod. With withoutPods, it lists those that have one too.
func (v *pageRender) addTaskGroups(pool *poolView, s *runSummary, groups []taskGroup, withoutPods bool) {
	for _, g := range groups {
		if !pool.has(g.pool, g.flavor) || (g.phase != v1alpha1.TaskWaiting && !withoutPods) {
			continue
		}
		if g.reason == taskstatus.ReasonQueued {
			g.since = pool.queuedSince(s)
		}
		row := poolRow{
			Namespace: s.Namespace, Workflow: s.Name, Task: g.first, Tasks: g.tasks, Slots: g.tasks,
			Reason: cmp.Or(g.reason, taskstatus.ReasonStarting), For: formatTimeBetween(g.since, v.now), StartsIn: formatTimeBetween(v.now, g.startsAt),
		}
		if g.phase == v1alpha1.TaskRunning {
			pool.Holders = append(pool.Holders, row)
		} else {
			pool.Waiters = append(pool.Waiters, row)
		}
	}
}

// queuedSince returns when a run began to wait in the queue of the shared pool, or zero.
func (p *poolView) queuedSince(s *runSummary) time.Time {
	for _, use := range ptr.Deref(p.Shared, v1alpha1.SharedPoolStatus{}).Workflows {
		if use.Namespace == s.Namespace && use.Name == s.Name && use.WaitingSince != nil {
			return use.WaitingSince.Time
		}
	}
	return time.Time{}
}

// sumUp works out the heading from the lists, so that the two agree, and then shortens the lists. namespace is the chosen one, if any.
func (p *poolView) sumUp(namespace string) {
	for _, row := range p.Holders {
		p.Held += row.Slots
	}
	for _, row := range p.Waiters {
		p.Waiting += row.Tasks
	}
	for _, use := range ptr.Deref(p.Shared, v1alpha1.SharedPoolStatus{}).Namespaces {
		if namespace != "" && use.Name != namespace {
			p.Elsewhere.HeldSlots, p.Elsewhere.WaitingTasks = p.Elsewhere.HeldSlots+use.HeldSlots, p.Elsewhere.WaitingTasks+use.WaitingTasks
		}
	}
	p.Unlisted = [2]int{max(len(p.Holders)-mostPoolRows, 0), max(len(p.Waiters)-mostPoolRows, 0)}
	p.Holders, p.Waiters = p.Holders[:len(p.Holders)-p.Unlisted[0]], p.Waiters[:len(p.Waiters)-p.Unlisted[1]]
}
