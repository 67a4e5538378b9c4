package ui

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/view/report"
)

// runDetails is what pages about several runs may need of a run's slices and graph.
type runDetails struct {
	values, tasks []report.NamedValue
	onPools       []taskGroup
}

// lazyRunDetails belongs to one version of a Workflow, since a watch makes a new runSummary for each.
type lazyRunDetails struct {
	mu       sync.Mutex
	details  *runDetails
	expanded bool
}

// loadDetails returns the details of some runs. The element of a run that cannot be read is nil. Without needsGraph only onPools is
// certain to be set, which saves a second for each large run.
func (v *pageRender) loadDetails(runs []*runSummary, needsGraph bool) []*runDetails {
	all := make([]*runDetails, len(runs))
	var group errgroup.Group
	group.SetLimit(4)
	for i, s := range runs {
		group.Go(func() error {
			all[i] = v.detailsOf(s, needsGraph)
			return nil
		})
	}
	_ = group.Wait() // No function returns an error.
	return all
}

func (v *pageRender) detailsOf(s *runSummary, needsGraph bool) *runDetails {
	lazy := &s.whole
	lazy.mu.Lock()
	defer lazy.mu.Unlock()
	if lazy.details != nil && (lazy.expanded || !needsGraph) {
		return lazy.details
	}
	ctx, cancel := context.WithTimeout(v.request.Context(), requestTimeout)
	defer cancel()
	wf, err := v.opts.Client.GetWorkflowWithSlices(ctx, s.Namespace, s.Name)
	if err != nil {
		return nil
	}
	lazy.details, lazy.expanded = &runDetails{onPools: groupTasksOnPools(&wf.Status)}, needsGraph
	if needsGraph {
		r := report.Run{Workflow: wf, Now: v.now}.WithExpandedGraph()
		lazy.details.values, lazy.details.tasks = r.ParametersAndOutputs(), r.TaskOutcomes()
	}
	return lazy.details
}
