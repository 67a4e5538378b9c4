package expand

import (
	"fmt"
	"maps"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
)

// hasFailedInnerTask reports whether a task inside this fan-out or graph call has failed in a way that fails the whole. allowFailure on a
// fan-out applies to the fan-out as a whole, so it does not excuse an item.
func (n *taskNode) hasFailedInnerTask() bool {
	return n.inner != nil && slices.ContainsFunc(n.inner.nodes, func(inner *taskNode) bool {
		failed := inner.phase == v1alpha1.TaskFailed || (inner.phase == "" && inner.hasFailedInnerTask())
		return failed && (inner.item != nil || !inner.def.spec.AllowFailure) && !inner.isWithinMaxFailures()
	})
}

func (n *taskNode) allowsFailure() bool {
	return n.def.spec.AllowFailure || n.in.retried || n.isWithinMaxFailures() || (n.in.owner != nil && n.in.owner.allowsFailure())
}

// isInRetriedGraphRun reports whether a task is in a run of a graph that, if it fails, is followed by another.
func (n *taskNode) isInRetriedGraphRun() bool {
	return n.in.retried || (n.in.owner != nil && n.in.owner.isInRetriedGraphRun())
}

// IsAllowedFailureThatCanRunAgain reports whether the run has gone on without listed task i, which has failed, and whether the task could
// end otherwise. A failure after which its graph has run again is left out.
func (g *Graph) IsAllowedFailureThatCanRunAgain(i int) bool {
	node := &g.Nodes[i]
	return node.AllowFailure && (node.Kind == Pod || node.Kind == Approval) && (g.sources == nil || !g.sources[i].isInRetriedGraphRun())
}

var percentage = regexp.MustCompile(`^(100|[0-9]{1,2}(\.[0-9]{1,6})?)%$`)

// failureLimitConverter returns a function that reads the maxFailures of a fan-out with so many items.
func failureLimitConverter(items int) func(expr.Value) (int, error) {
	return func(v expr.Value) (int, error) {
		if s, _ := v.Text(); percentage.MatchString(s) {
			// With floats, 29% of 100 items would be 28.
			limit, _ := new(big.Rat).SetString(strings.TrimSuffix(s, "%")) // The pattern admits only numbers.
			limit.Mul(limit, big.NewRat(int64(items), 100))
			return int(limit.Num().Int64() / limit.Denom().Int64()), nil
		}
		limit, err := asIntegerWithMinimum(v, 0)
		if err != nil {
			err = fmt.Errorf("must be a whole number of at least 0, or a percentage from 0%% to 100%%, not %s", v)
		}
		return limit, err
	}
}

// hasMaxFailures reports whether the group holds the items of a fan-out with maxFailures.
func (s *siblingTaskGroup) hasMaxFailures() bool {
	return s.graph == nil && s.owner.def.spec.MaxFailures != nil
}

// isWithinMaxFailures reports whether n is an item whose failure its fan-out allows.
func (n *taskNode) isWithinMaxFailures() bool {
	return n.in.hasMaxFailures() && (n.in.tolerated == nil || n.in.tolerated[n])
}

// updateToleratedItems works out which items may fail, and reports whether that has changed. The earliest failures are the allowed ones, so
// that the failure that has ended a run is the one that was one too many.
func (s *siblingTaskGroup) updateToleratedItems() (changed bool) {
	before, limit := s.tolerated, s.owner.fanOut.maxFailures
	if s.tolerated = nil; s.failed <= limit {
		return before != nil
	}
	type failure struct {
		item *taskNode
		at   time.Time
	}
	var failures []failure
	for _, item := range s.nodes {
		if item.phase == v1alpha1.TaskFailed {
			_, at := item.startAndFinishTimes()
			failures = append(failures, failure{item, at})
		}
	}
	slices.SortStableFunc(failures, func(a, b failure) int { return a.at.Compare(b.at) })
	s.tolerated = make(map[*taskNode]bool, limit)
	for _, first := range failures[:limit] {
		s.tolerated[first.item] = true
	}
	return before == nil || !maps.Equal(before, s.tolerated)
}

// describeExceededMaxFailures returns the end of a sentence on a failure that a fan-out's maxFailures does not cover, or else "".
func (n *taskNode) describeExceededMaxFailures() string {
	for ; n != nil; n = n.in.owner {
		if group := n.in; group.tolerated != nil && !group.tolerated[n] {
			return fmt.Sprintf(", and the maxFailures of %s allows only %d of its %s to", group.owner.name, len(group.tolerated), formatItemCount(len(group.nodes)))
		}
	}
	return ""
}
