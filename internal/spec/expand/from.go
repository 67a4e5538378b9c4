package expand

import (
	"cmp"
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

// CheckFrom checks a spec that has spec.from, as far as that is possible without its WorkflowTemplate.
func CheckFrom(own *v1alpha1.WorkflowSpec) field.ErrorList {
	c, root, names := dag.NewChecker(nil), field.NewPath("spec"), map[string]bool{}
	c.Settings(own, root)
	for i, parameter := range own.Parameters {
		c.Name(parameter.Name, "parameter", names, root.Child("parameters").Index(i).Child("name"))
	}
	for i, count := range []int{len(own.Templates), len(own.Tasks), len(own.CompressedTasks), len(own.Graphs), len(own.Finally), len(own.VolumeClaims)} {
		if count > 0 {
			c.Add(field.Forbidden(root.Child([]string{"templates", "tasks", "compressedTasks", "graphs", "finally", "volumeClaims"}[i]), "spec.from takes this from the WorkflowTemplate; remove one of the two"))
		}
	}
	if own.ExpandValues {
		c.Add(field.Forbidden(root.Child("expandValues"), "spec.from takes this from the WorkflowTemplate; set it there"))
	}
	return c.Errors
}

// Merge returns a WorkflowTemplate's spec, overridden by a Workflow's own parameters and settings.
func Merge(own, template *v1alpha1.WorkflowSpec) (*v1alpha1.WorkflowSpec, field.ErrorList) {
	errs := CheckFrom(own)
	spec := *own
	spec.Templates, spec.Tasks, spec.Graphs, spec.Finally = template.Templates, template.Tasks, template.Graphs, template.Finally
	spec.VolumeClaims, spec.KeepLogs = template.VolumeClaims, cmp.Or(own.KeepLogs, template.KeepLogs)
	spec.CompressedTasks, spec.ExpandValues = template.CompressedTasks, template.ExpandValues
	spec.MaxPendingPods, spec.MaxFinishedPods = cmp.Or(own.MaxPendingPods, template.MaxPendingPods), cmp.Or(own.MaxFinishedPods, template.MaxFinishedPods)
	spec.Parameters = slices.Clone(template.Parameters)
	names := ParameterNames(template)
	for i, given := range own.Parameters {
		if j := slices.Index(names, given.Name); j >= 0 {
			spec.Parameters[j].Value = cmp.Or(given.Value, spec.Parameters[j].Value)
			continue
		}
		errs = append(errs, field.Invalid(field.NewPath("spec", "parameters").Index(i).Child("name"), given.Name,
			"the WorkflowTemplate has no such parameter"+text.DidYouMean(given.Name, slices.Values(names))))
	}
	spec.Pools = v1alpha1.Pools{A: mergePool(own.Pools.A, template.Pools.A), B: mergePool(own.Pools.B, template.Pools.B)}
	if own.TargetMakespan == "" && own.MaxSlowdown == "" && own.TargetCost == "" {
		spec.TargetMakespan, spec.MaxSlowdown, spec.TargetCost = template.TargetMakespan, template.MaxSlowdown, template.TargetCost
	}
	spec.Spread, spec.History, spec.Trials = cmp.Or(own.Spread, template.Spread), cmp.Or(own.History, template.History), cmp.Or(own.Trials, template.Trials)
	spec.Parallelism, spec.Priority = cmp.Or(own.Parallelism, template.Parallelism), cmp.Or(own.Priority, template.Priority)
	spec.SolverTimeLimit = cmp.Or(own.SolverTimeLimit, template.SolverTimeLimit)
	spec.FailurePolicy = cmp.Or(own.FailurePolicy, template.FailurePolicy)
	spec.PendingTimeout = cmp.Or(own.PendingTimeout, template.PendingTimeout)
	spec.Timeout = cmp.Or(own.Timeout, template.Timeout)
	spec.TTLAfterFinished = cmp.Or(own.TTLAfterFinished, template.TTLAfterFinished)
	if own.PropagateLabels == nil {
		spec.PropagateLabels = template.PropagateLabels
	}
	return &spec, errs
}

func mergePool(own, template v1alpha1.PoolSpec) v1alpha1.PoolSpec {
	return v1alpha1.PoolSpec{
		PricePerHour: cmp.Or(own.PricePerHour, template.PricePerHour), Startup: cmp.Or(own.Startup, template.Startup),
		Slots: cmp.Or(own.Slots, template.Slots), FallbackAfter: cmp.Or(own.FallbackAfter, template.FallbackAfter), Store: cmp.Or(own.Store, template.Store),
		FallbackWhileGated: own.FallbackWhileGated || template.FallbackWhileGated,
	}
}

// ParameterNames returns the names of a spec's parameters, in order.
func ParameterNames(spec *v1alpha1.WorkflowSpec) []string {
	names := make([]string, len(spec.Parameters))
	for i, parameter := range spec.Parameters {
		names[i] = parameter.Name
	}
	return names
}
