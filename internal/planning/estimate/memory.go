package estimate

import (
	"cmp"

	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Memory is what the main container of a task with `memory: auto` gets in one attempt, in bytes. A value of 0 is left unset.
type Memory struct {
	Request, Limit int64
	// Most is the most that any attempt can get.
	Most int64
}

// MemoryFor returns the memory for the next attempt of task i on a flavor. It returns the zero value unless the task's memory is auto.
//
// The request is what the history expects the task to need, or the template's until there is a sample. After a kill for memory it is
// twice what the task had. The limit stays the template's unless the request has outgrown it, or the two are equal there.
func (e *Estimates) MemoryFor(i int, flavor pools.FlavorID) Memory {
	// With no limit of its own, a task can get defaultGrowth times what its template allows, and at least leastCeiling.
	const defaultGrowth, leastCeiling = 8, 8 << 30
	task := &e.graph.Tasks[i]
	auto := task.AutoMemory()
	if auto == nil || task.Template == nil {
		return Memory{}
	}
	pod := &task.Template.On[flavor]
	given := e.graph.Flavors.Get(flavor).WithDefaultResources(pod.Spec.Containers[pod.Main].Resources)
	limit := given.Limits.Memory().Value()
	request := cmp.Or(given.Requests.Memory().Value(), limit)
	learned := history.MemoryToRequest(&e.measurementsOfTask(e.graph.Nodes[i].Entry).current, e.variantOf(i).Version, e.taskSize(i), request)
	m := Memory{Request: cmp.Or(learned, request), Most: cmp.Or(auto.Limit, max(defaultGrowth*min(max(request, limit), 1<<56), leastCeiling, 2*learned))}
	if i < len(e.statuses) {
		m.Request = max(m.Request, 2*min(e.statuses[i].OutOfMemoryAtBytes, 1<<60))
	}
	switch m.Request = min(m.Request, m.Most); {
	case auto.Limit > 0:
		m.Limit = auto.Limit
	case auto.LimitIsAuto || (limit > 0 && limit == request):
		m.Limit = m.Request
	case limit > 0:
		m.Limit = max(limit, m.Request)
	}
	return m
}
