package placing

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// poolExclusionsOf lists the tasks whose pods keep them off a pool. A client cannot work that out, since only the controller has the pools
// file.
func poolExclusionsOf(g *expand.Graph) (exclusions []v1alpha1.PoolExclusion) {
	const bytesPerExclusion, maxMessageBytes = 50, 500
	bytesLeft := 24 << 10
	for _, pool := range []placement.Pool{placement.A, placement.B} {
		var allowedEntries sets.Set[string]
		listed := sets.New[string]()
		for i := range g.TaskNodesListedInStatus() {
			name := g.NameWithoutItems(i)
			if listed.Has(name) {
				continue
			}
			message := text.SingleLine(g.Tasks[i].WhyPodKeepsItOff(pool), maxMessageBytes)
			if message == "" {
				continue
			}
			if allowedEntries == nil {
				allowedEntries = namesWithoutItemsThatCanRunOn(g, pool)
			}
			if allowedEntries.Has(name) {
				name = g.Tasks[i].Name
			}
			at := slices.IndexFunc(exclusions, func(e v1alpha1.PoolExclusion) bool { return e.Pool == dag.PoolName(pool) && e.Message == message })
			if bytesLeft -= len(`"",`) + len(name); at < 0 {
				bytesLeft -= bytesPerExclusion + len(message)
			}
			if bytesLeft < 0 {
				return exclusions
			}
			if at < 0 {
				at, exclusions = len(exclusions), append(exclusions, v1alpha1.PoolExclusion{Pool: dag.PoolName(pool), Message: message})
			}
			exclusions[at].Tasks = append(exclusions[at].Tasks, name)
			listed.Insert(name)
		}
	}
	return exclusions
}

func namesWithoutItemsThatCanRunOn(g *expand.Graph, pool placement.Pool) sets.Set[string] {
	names := sets.New[string]()
	for i, node := range g.TaskNodesListedInStatus() {
		if node.Kind == expand.Pod && g.Tasks[i].CanRunOn(pool) {
			names.Insert(g.NameWithoutItems(i))
		}
	}
	return names
}
