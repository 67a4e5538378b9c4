package argo

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// translateMemoize translates Argo's memoize. Argo finds a result by its key alone. Duopool goes by the key and by all that the task is,
// so it never serves a result that Argo would not.
func (s *variableScope) translateMemoize(memoize jsonWithPosition) *v1alpha1.Cache {
	if memoize.raw == nil {
		return nil
	}
	o := s.decodeObject(memoize)
	o.pop("cache")
	cache := &v1alpha1.Cache{Version: s.translateTagsInField(o.pop("key")).String(), MaxAge: v1alpha1.Duration(s.translateTagsInField(o.pop("maxAge")).String())}
	s.reportUnusedFields(o)
	return cache
}

// cacheTasksOfGraph stands in for the memoize of a dag or steps template, since only a task with a pod has a cache. The scope is that
// inside the graph.
func (s *variableScope) cacheTasksOfGraph(name string, memoize jsonWithPosition) {
	i := slices.IndexFunc(s.out.Graphs, func(g v1alpha1.Graph) bool { return g.Name == name })
	if memoize.raw == nil || i < 0 {
		return
	}
	s.warnOfDifferenceFromArgo(memoize, "each of the template's own steps that has a pod is cached under this key, in place of the whole; a step that calls a dag or steps template runs again")
	cache := s.translateMemoize(memoize)
	for j := range s.out.Graphs[i].Tasks {
		if task := &s.out.Graphs[i].Tasks[j]; dag.HasPod(task) && task.Cache == nil {
			task.Cache = cache
		}
	}
}
