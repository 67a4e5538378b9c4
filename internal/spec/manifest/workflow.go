package manifest

import (
	"bytes"
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/validation"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
	kjson "sigs.k8s.io/json"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/spec/schedule"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// Workflow is a Workflow, a WorkflowTemplate or a CronWorkflow read from a file.
type Workflow struct {
	*Document
	// Object has the document's metadata, and the spec of the Workflow that the document is or creates.
	Object *v1alpha1.Workflow
	// Pipeline is the checked spec, ready to be expanded into tasks. It is nil if Diagnostics has an error, or if the
	// template in UnavailableTemplate is needed.
	Pipeline *expand.Pipeline
	// UnavailableTemplate names a template that could not be looked up, as in "WorkflowTemplate common".
	UnavailableTemplate string
	Diagnostics         []Diagnostic
	// UsedArguments has the names of the arguments that matched a parameter.
	UsedArguments []string
}

// IsWorkflow reports whether the document is a Workflow, a WorkflowTemplate or a CronWorkflow of Duopool, or was clearly
// meant to be one.
func (d *Document) IsWorkflow() bool {
	group, _, _ := strings.Cut(strings.ToLower(d.APIVersion), "/")
	if strings.HasPrefix(group, "duopool") {
		return d.Kind != "WorkflowSlice" && d.Kind != v1alpha1.BackfillKind && !d.IsHistory()
	}
	spec := mapValueForKey(d.root, "spec")
	return d.Kind == v1alpha1.WorkflowKind && group != "argoproj.io" && spec != nil && mapValueForKey(spec, "tasks") != nil && mapValueForKey(spec, "templates") != nil
}

// IsTemplate reports whether the document is a WorkflowTemplate or a ClusterWorkflowTemplate.
func (d *Document) IsTemplate() bool {
	return d.Kind == v1alpha1.WorkflowTemplateKind || d.Kind == v1alpha1.ClusterWorkflowTemplateKind
}

// CheckOptions say how to check a Workflow.
type CheckOptions struct {
	// Prepare, if not nil, may change the spec before it is checked.
	Prepare func(*v1alpha1.WorkflowSpec)
	// Pools are the cluster's pools. nil means the default pools.
	Pools pools.Pools
	// Arguments replace the values of parameters, by name.
	Arguments map[string]ParameterArgument
	// Template, if not nil, returns the spec of the template of this kind and name. It returns nil if it cannot tell
	// whether the template exists, and an error if it knows that the template does not exist.
	Template func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error)
	// NeedValues requires a value for each parameter of a WorkflowTemplate. Computing a plan needs those values.
	NeedValues bool
}

// Workflow decodes and checks the document.
func (d *Document) Workflow(opts CheckOptions) *Workflow {
	if opts.Pools == nil {
		opts.Pools = pools.Default()
	}
	raw, diagnostics := d.JSON()
	w := &Workflow{Document: d, Diagnostics: diagnostics}
	typeErrors, valueErrors := w.decode(raw)
	if opts.Prepare != nil {
		opts.Prepare(&w.Object.Spec)
	}
	pipeline, errs := w.expandAndCheck(opts)
	w.addDiagnostics(mergeErrorsByField(typeErrors, slices.Concat(checkTypeAndMetadata(w.Object), valueErrors, w.withDocumentPaths(errs))), false, "")
	if pipeline != nil && pipeline.UnavailableLibrary != "" {
		w.UnavailableTemplate, pipeline = pipeline.UnavailableLibrary, nil
	}
	if pipeline != nil && !slices.ContainsFunc(w.Diagnostics, func(p Diagnostic) bool { return !p.Warning }) {
		w.Pipeline = pipeline
		if w.Object.Spec.From == "" {
			w.addDiagnostics(w.withDocumentPaths(pipeline.Warnings), true, "")
		}
		w.addDiagnostics(w.withDocumentPaths(dag.CheckWorkflowSizeLimits(w.Object)), true, "it can be planned, but a cluster would refuse it as it is: ")
	}
	slices.SortStableFunc(w.Diagnostics, func(a, b Diagnostic) int { return cmp.Compare(a.Line, b.Line) })
	return w
}

// Decode returns a document's metadata and spec, as far as they can be decoded.
func (d *Document) Decode() *v1alpha1.Workflow {
	raw, _ := d.JSON() // The method Workflow reports these diagnostics.
	w := &Workflow{Document: d}
	w.decode(raw)
	return w.Object
}

// HasOnlyGraphs reports whether the document is a template that is there for others to use, and cannot be run.
func (w *Workflow) HasOnlyGraphs() bool {
	spec := &w.Object.Spec
	return w.Kind == v1alpha1.ClusterWorkflowTemplateKind || (w.IsTemplate() && len(spec.Graphs) > 0 && len(spec.Tasks) == 0 && spec.CompressedTasks == "")
}

// decode decodes the document's JSON into w.Object. typeErrors are the unknown fields and wrong types. valueErrors are the
// mistakes in fields that Object does not hold, such as a CronWorkflow's schedule.
func (w *Workflow) decode(raw []byte) (typeErrors, valueErrors field.ErrorList) {
	switch w.Kind {
	case v1alpha1.CronWorkflowKind:
		var cron v1alpha1.CronWorkflow
		cron, typeErrors = decodeAs[v1alpha1.CronWorkflow](raw)
		w.Object = &v1alpha1.Workflow{ObjectMeta: cron.ObjectMeta, Spec: cron.Spec.WorkflowSpec}
		_, valueErrors = schedule.Parse(&cron.Spec)
		if len(cron.Name) > schedule.MaxNameLength {
			valueErrors = append(valueErrors, field.TooLong(field.NewPath("metadata", "name"), "", schedule.MaxNameLength))
		}
		// The two kinds of template have the same fields.
	case v1alpha1.WorkflowTemplateKind, v1alpha1.ClusterWorkflowTemplateKind:
		var template v1alpha1.WorkflowTemplate
		template, typeErrors = decodeAs[v1alpha1.WorkflowTemplate](raw)
		w.Object = &v1alpha1.Workflow{ObjectMeta: template.ObjectMeta, Spec: template.Spec}
	default:
		var wf v1alpha1.Workflow
		wf, typeErrors = decodeAs[v1alpha1.Workflow](raw)
		w.Object = &wf
	}
	w.Object.APIVersion, w.Object.Kind = w.APIVersion, w.Kind
	return typeErrors, valueErrors
}

func decodeAs[T any](raw []byte) (T, field.ErrorList) {
	// kjson.UnmarshalStrict is tried first, because it is three times as fast as package strictjson. The only mistakes that
	// it misses are empty strings, zeros and null items, so it is skipped if the JSON may have those.
	if !slices.ContainsFunc([]string{`:""`, `"slots":0`, "[null", ",null"}, func(sign string) bool { return bytes.Contains(raw, []byte(sign)) }) {
		var object T
		if unknown, err := kjson.UnmarshalStrict(raw, &object, kjson.DisallowUnknownFields); err == nil && len(unknown) == 0 {
			return object, nil
		}
	}
	return strictjson.Decode[T](raw, nil, reflect.TypeFor[v1alpha1.Duration](), reflect.TypeFor[v1alpha1.Price](), reflect.TypeFor[v1alpha1.FailurePolicy](),
		reflect.TypeFor[v1alpha1.OutputFormat](), reflect.TypeFor[v1alpha1.ConcurrencyPolicy](), reflect.TypeFor[v1alpha1.Timestamp](),
		reflect.TypeFor[v1alpha1.Percentage](), reflect.TypeFor[v1alpha1.PositiveInt](), reflect.TypeFor[v1alpha1.ValueType]())
}

// expandAndCheck expands and checks the spec as the controller would when it runs a Workflow from this document.
func (w *Workflow) expandAndCheck(opts CheckOptions) (*expand.Pipeline, field.ErrorList) {
	own, from := &w.Object.Spec, field.NewPath("spec", "from")
	isTemplate := w.IsTemplate()
	if opts.Template == nil {
		opts.Template = func(string, string, string) (*v1alpha1.WorkflowSpec, error) { return nil, nil }
	}
	var template *v1alpha1.WorkflowSpec
	switch {
	case own.From != "" && isTemplate:
		return nil, field.ErrorList{field.Forbidden(from, "a WorkflowTemplate cannot have spec.from; share tasks through graphs")}
	case w.Kind == v1alpha1.ClusterWorkflowTemplateKind && len(own.Graphs) == 0:
		return nil, field.ErrorList{field.Required(field.NewPath("spec", "graphs"), "give the graphs that tasks can name in uses")}
	case own.From != "":
		var err error
		if template, err = opts.Template(v1alpha1.WorkflowTemplateKind, w.Object.Namespace, own.From); err != nil {
			return nil, append(expand.CheckSpecWithTemplateRef(own), field.Forbidden(from, err.Error()))
		}
	}
	// A library's parameters are its own, even if a Workflow has one of the same name.
	if !w.HasOnlyGraphs() {
		w.UsedArguments = applyArguments(own, template, opts.Arguments)
	}
	spec := *own
	switch w.Kind {
	case v1alpha1.WorkflowTemplateKind:
		spec.From = w.Name()
	case v1alpha1.CronWorkflowKind:
		spec.ScheduledAt = v1alpha1.Timestamp(time.Now().UTC().Format(time.RFC3339))
	}
	expandOptions := expand.Options{Pools: opts.Pools, Unbound: isTemplate && (!opts.NeedValues || w.HasOnlyGraphs()), FindLibrary: func(kind, name string) (*v1alpha1.Library, error) {
		library, err := opts.Template(kind, w.Object.Namespace, name)
		return expand.NewLibrary(kind, name, 0, library), err
	}}
	if own.From == "" {
		return expand.New(w.Object, &spec, expandOptions)
	}
	if template == nil {
		w.UnavailableTemplate = v1alpha1.WorkflowTemplateKind + " " + own.From
		return nil, expand.CheckSpecWithTemplateRef(own)
	}
	merged, errs := expand.MergeWithTemplate(&spec, template)
	if len(errs) > 0 {
		return nil, errs
	}
	pipeline, errs := expand.New(w.Object, merged, expandOptions)
	for i, err := range errs {
		if !expand.MoveErrorToOwnFinally(err, template) {
			errs[i] = field.Forbidden(from, fmt.Sprintf("in the WorkflowTemplate %s, %s: %s", own.From, err.Field, messageOf(err)))
		}
	}
	return pipeline, errs
}

// withDocumentPaths converts the paths of errors in Object's spec to paths in the document, which differ for a CronWorkflow.
func (w *Workflow) withDocumentPaths(errs field.ErrorList) field.ErrorList {
	if w.Kind == v1alpha1.CronWorkflowKind {
		return schedule.MoveErrorsUnderWorkflowSpec(errs)
	}
	return errs
}

func checkTypeAndMetadata(wf *v1alpha1.Workflow) field.ErrorList {
	var errs field.ErrorList
	if want := v1alpha1.GroupVersion.String(); wf.APIVersion != want {
		errs = append(errs, field.NotSupported(field.NewPath("apiVersion"), wf.APIVersion, []string{want}))
	}
	if kinds := []string{v1alpha1.WorkflowKind, v1alpha1.WorkflowTemplateKind, v1alpha1.ClusterWorkflowTemplateKind, v1alpha1.CronWorkflowKind}; !slices.Contains(kinds, wf.Kind) {
		errs = append(errs, field.NotSupported(field.NewPath("kind"), wf.Kind, kinds))
	}
	return append(errs, checkMetadata(wf.ObjectMeta)...)
}

func checkMetadata(meta metav1.ObjectMeta) field.ErrorList {
	meta.Namespace, meta.ManagedFields = cmp.Or(meta.Namespace, "default"), nil
	if meta.Name == "" && meta.GenerateName != "" {
		meta.Name = "generated"
	}
	return validation.ValidateObjectMeta(&meta, true, validation.NameIsDNSSubdomain, field.NewPath("metadata"))
}

// Name returns the Workflow's name, or its generateName if it has no name yet.
func (w *Workflow) Name() string { return cmp.Or(w.Object.Name, w.Object.GenerateName) }
