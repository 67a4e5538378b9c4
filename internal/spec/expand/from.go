package expand

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/text"
)

// CheckSpecWithTemplateRef checks a spec that has spec.from, as far as that is possible without its WorkflowTemplate.
func CheckSpecWithTemplateRef(workflowSpec *v1alpha1.WorkflowSpec) field.ErrorList {
	c, root, names := dag.NewChecker(nil), field.NewPath("spec"), map[string]bool{}
	c.CheckSettings(workflowSpec, root)
	for i, parameter := range workflowSpec.Parameters {
		c.CheckUniqueName(parameter.Name, "parameter", names, root.Child("parameters").Index(i).Child("name"))
		if parameter.ValueSchema != (v1alpha1.ValueSchema{}) {
			c.AddErrors(field.Forbidden(root.Child("parameters").Index(i), "the WorkflowTemplate says which values a parameter takes; give only its name and value"))
		}
	}
	for i, count := range []int{len(workflowSpec.Templates), len(workflowSpec.Tasks), len(workflowSpec.CompressedTasks), len(workflowSpec.Graphs), len(workflowSpec.VolumeClaims)} {
		if count > 0 {
			c.AddErrors(field.Forbidden(root.Child([]string{"templates", "tasks", "compressedTasks", "graphs", "volumeClaims"}[i]), "spec.from takes this from the WorkflowTemplate; remove one of the two"))
		}
	}
	if workflowSpec.ExpandValues {
		c.AddErrors(field.Forbidden(root.Child("expandValues"), "spec.from takes this from the WorkflowTemplate; set it there"))
	}
	return c.Errors
}

// MergeWithTemplate returns a WorkflowTemplate's spec, overridden by a Workflow's own parameters and settings. The Workflow's
// finally tasks come after the template's.
func MergeWithTemplate(workflow, template *v1alpha1.WorkflowSpec) (*v1alpha1.WorkflowSpec, field.ErrorList) {
	errs := CheckSpecWithTemplateRef(workflow)
	if len(template.Tasks) == 0 && template.CompressedTasks == "" {
		errs = append(errs, field.Invalid(field.NewPath("spec", "from"), workflow.From, "this WorkflowTemplate has no tasks to run; name its graphs in a task's uses"))
	}
	for i, own := range workflow.Finally {
		if slices.ContainsFunc(slices.Concat(template.Tasks, template.Finally), func(t v1alpha1.Task) bool { return t.Name == own.Name }) {
			errs = append(errs, field.Invalid(field.NewPath("spec", "finally").Index(i).Child("name"), own.Name, "the WorkflowTemplate has a task of this name; rename this one"))
		}
	}
	spec := *workflow
	spec.Templates, spec.Tasks, spec.Graphs, spec.Finally = template.Templates, template.Tasks, template.Graphs, slices.Concat(template.Finally, workflow.Finally)
	spec.VolumeClaims, spec.KeepLogs = template.VolumeClaims, cmp.Or(workflow.KeepLogs, template.KeepLogs)
	spec.CompressedTasks, spec.ExpandValues = template.CompressedTasks, template.ExpandValues
	spec.MaxPendingPods, spec.MaxFinishedPods = cmp.Or(workflow.MaxPendingPods, template.MaxPendingPods), cmp.Or(workflow.MaxFinishedPods, template.MaxFinishedPods)
	spec.Parameters = slices.Clone(template.Parameters)
	names := ParameterNames(template)
	for i, given := range workflow.Parameters {
		if j := slices.Index(names, given.Name); j >= 0 {
			spec.Parameters[j].Value = cmp.Or(given.Value, spec.Parameters[j].Value)
			// A mistake in the schema is the template's, and is reported with the rest of that.
			if schema, _ := expr.NewSchema(spec.Parameters[j].ValueSchema, nil); given.Value != nil {
				if _, err := schema.ConvertJSON(given.Value.Raw); err != nil {
					errs = append(errs, invalidParameter(field.NewPath("spec", "parameters").Index(i), given.Name, err))
				}
			}
			continue
		}
		errs = append(errs, field.Invalid(field.NewPath("spec", "parameters").Index(i).Child("name"), given.Name,
			"the WorkflowTemplate has no such parameter"+text.DidYouMean(given.Name, slices.Values(names))))
	}
	spec.Pools = v1alpha1.Pools{A: mergePool(workflow.Pools.A, template.Pools.A), B: mergePool(workflow.Pools.B, template.Pools.B)}
	if workflow.TargetMakespan == "" && workflow.MaxSlowdown == "" && workflow.TargetCost == "" {
		spec.TargetMakespan, spec.MaxSlowdown, spec.TargetCost = template.TargetMakespan, template.MaxSlowdown, template.TargetCost
	}
	spec.Spread, spec.History, spec.Trials = cmp.Or(workflow.Spread, template.Spread), cmp.Or(workflow.History, template.History), cmp.Or(workflow.Trials, template.Trials)
	spec.Interruptible, spec.NoCache = cmp.Or(workflow.Interruptible, template.Interruptible), workflow.NoCache || template.NoCache
	spec.Locks = slices.Concat(template.Locks, workflow.Locks)
	spec.Parallelism, spec.Priority = cmp.Or(workflow.Parallelism, template.Parallelism), cmp.Or(workflow.Priority, template.Priority)
	spec.Background, spec.LateAfter = workflow.Background || template.Background, cmp.Or(workflow.LateAfter, template.LateAfter)
	spec.SolverTimeLimit = cmp.Or(workflow.SolverTimeLimit, template.SolverTimeLimit)
	spec.FailurePolicy = cmp.Or(workflow.FailurePolicy, template.FailurePolicy)
	spec.PendingTimeout = cmp.Or(workflow.PendingTimeout, template.PendingTimeout)
	spec.Timeout = cmp.Or(workflow.Timeout, template.Timeout)
	spec.TTLAfterFinished = cmp.Or(workflow.TTLAfterFinished, template.TTLAfterFinished)
	if workflow.PropagateLabels == nil {
		spec.PropagateLabels = template.PropagateLabels
	}
	return &spec, errs
}

func mergePool(workflow, template v1alpha1.PoolSpec) v1alpha1.PoolSpec {
	return v1alpha1.PoolSpec{
		PricePerHour: cmp.Or(workflow.PricePerHour, template.PricePerHour), Startup: cmp.Or(workflow.Startup, template.Startup),
		Slots: cmp.Or(workflow.Slots, template.Slots), FallbackAfter: cmp.Or(workflow.FallbackAfter, template.FallbackAfter), Store: cmp.Or(workflow.Store, template.Store),
		FallbackWhileGated: workflow.FallbackWhileGated || template.FallbackWhileGated,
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

var finallyIndex = regexp.MustCompile(`^spec\.finally\[(\d+)\]`)

// MoveErrorToOwnFinally reports whether an error in a merged spec is about one of the Workflow's own finally tasks. If so, it gives the
// error that task's path in the Workflow.
func MoveErrorToOwnFinally(err *field.Error, template *v1alpha1.WorkflowSpec) bool {
	match := finallyIndex.FindStringSubmatch(err.Field)
	if match == nil {
		return false
	}
	i, _ := strconv.Atoi(match[1]) // The pattern admits only digits.
	if i -= len(template.Finally); i >= 0 {
		err.Field = fmt.Sprintf("spec.finally[%d]%s", i, err.Field[len(match[0]):])
	}
	return i >= 0
}
