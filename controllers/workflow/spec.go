package workflow

import (
	"context"
	"fmt"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/decide"
	"github.com/duopool/duopool/internal/text"
)

const recheckInterval = 2 * time.Second

// specCache holds what is worked out once for each generation of a Workflow.
type specCache struct {
	// program or blocked is the verdict on the spec of this generation.
	generation int64
	program    *decide.Program
	blocked    *decide.Blocker
	// recheckAt is when to check again a spec that could not be checked, and otherwise zero.
	recheckAt time.Time

	specBytes, detailRoom int
}

// measure updates the sizes for a new copy of the Workflow. previous may be nil.
func (c *specCache) measure(wf, previous *v1alpha1.Workflow) {
	if previous == nil || previous.Generation != wf.Generation {
		c.specBytes = dag.SpecBytes(&wf.Spec)
	}
	c.detailRoom = dag.DetailRoom(wf, c.specBytes)
}

// checkSpec brings the verdict on the spec up to date. A settled Workflow needs none.
func (r *reconciler) checkSpec(ctx context.Context, s *workflowState) {
	c, wf := &s.spec, s.workflow
	if decide.Settled(wf, &s.status.latest) {
		c.generation, c.program, c.blocked, c.recheckAt = 0, nil, nil, time.Time{}
		s.refusals = refusalTracker{}
		return
	}
	if c.generation != wf.Generation || (!c.recheckAt.IsZero() && !c.recheckAt.After(r.clock.Now())) {
		c.program, c.blocked = r.compile(ctx, wf, &s.status.latest)
		c.generation, c.recheckAt = wf.Generation, time.Time{}
		if c.blocked != nil && !c.blocked.Invalid {
			c.recheckAt = r.clock.Now().Add(recheckInterval)
		}
		// The edit may have mended what was refused.
		s.refusals = newRefusalTracker()
	}
	s.requeueAt(c.recheckAt)
}

func (r *reconciler) compile(ctx context.Context, wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) (*decide.Program, *decide.Blocker) {
	d, errs := dag.Build(&wf.Spec, r.builder.Pools)
	admitted := status.ObservedGeneration == wf.Generation && status.Phase != v1alpha1.WorkflowPending && status.Phase != v1alpha1.WorkflowInvalid
	if !admitted {
		errs = append(errs, dag.CheckSize(wf)...)
	}
	// A cancellation makes no pod, and must not wait for the API server to look at one.
	if !admitted && len(errs) == 0 && !wf.Spec.Cancel {
		var err error
		if errs, err = r.dryRun(ctx, wf, d); err != nil {
			return nil, &decide.Blocker{Message: "Waiting to check the pods: " + refusalMessage(err)}
		}
	}
	if len(errs) > 0 {
		return nil, &decide.Blocker{Invalid: true, Message: describe(errs)}
	}
	return decide.NewProgram(d), nil
}

// describe fits a list of mistakes into a condition's message.
func describe(errs field.ErrorList) string {
	const longestOne, longestAll = 700, 1400
	var parts []string
	length := 0
	for i, err := range errs {
		part := text.Line(err.Error(), longestOne)
		if length += len(part) + len("; "); length > longestAll {
			parts = append(parts, fmt.Sprintf("and %d more, which `duopool validate` lists", len(errs)-i))
			break
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, "; ")
}
