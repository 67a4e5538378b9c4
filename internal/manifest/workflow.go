package manifest

import (
	"bytes"
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	kjson "sigs.k8s.io/json"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/pools"
	"github.com/duopool/duopool/internal/strictjson"
	"github.com/duopool/duopool/internal/text"
)

// Problem is a mistake, or something to know, at a place in a file.
type Problem struct {
	File           string
	Line           int
	Field, Message string
	Warning        bool
}

func (p Problem) String() string {
	severity := ""
	if p.Warning {
		severity = "warning: "
	}
	const longest = 1200
	return text.Line(fmt.Sprintf("%s:%d: %s%s: %s", p.File, p.Line, severity, text.Line(p.Field, longest/4), p.Message), longest)
}

// Workflow is a Workflow read from a file.
type Workflow struct {
	*Document
	Object *v1alpha1.Workflow
	// DAG is nil if any of the Problems is more than a warning.
	DAG      *dag.DAG
	Problems []Problem
}

// IsWorkflow reports whether the document is, or was surely meant to be, one of Duopool's Workflows.
func (d *Document) IsWorkflow() bool {
	group, _, _ := strings.Cut(strings.ToLower(d.APIVersion), "/")
	if strings.HasPrefix(group, "duopool") {
		return true
	}
	spec := child(d.root, "spec")
	return d.Kind == v1alpha1.WorkflowKind && group != "argoproj.io" && spec != nil && child(spec, "tasks") != nil && child(spec, "templates") != nil
}

// Options say how to check a Workflow.
type Options struct {
	// Prepare, if not nil, may change the spec before it is checked.
	Prepare func(*v1alpha1.WorkflowSpec)
	// Pools are the cluster's. nil means the defaults.
	Pools pools.Pools
}

// Workflow decodes and checks the document.
func (d *Document) Workflow(opts Options) *Workflow {
	if opts.Pools == nil {
		opts.Pools = pools.Default()
	}
	raw, problems := d.JSON()
	object, wrongShape := decode(raw)
	object.APIVersion, object.Kind = d.APIVersion, d.Kind
	if opts.Prepare != nil {
		opts.Prepare(&object.Spec)
	}
	w := &Workflow{Document: d, Object: &object, Problems: problems}
	graph, wrongValue := dag.Build(&object.Spec, opts.Pools)
	w.add(combine(wrongShape, append(checkObject(&object), wrongValue...)), false, "")
	if !slices.ContainsFunc(w.Problems, func(p Problem) bool { return !p.Warning }) {
		w.DAG = graph
		w.add(graph.Warnings, true, "")
		w.add(dag.CheckSize(&object), true, "it can be planned, but a cluster would refuse it: ")
	}
	slices.SortStableFunc(w.Problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return w
}

func decode(raw []byte) (v1alpha1.Workflow, field.ErrorList) {
	// A strict decoder is three times as fast, and misses only empty strings and null items.
	if !bytes.Contains(raw, []byte(`:""`)) && !bytes.Contains(raw, []byte("[null")) && !bytes.Contains(raw, []byte(",null")) {
		var object v1alpha1.Workflow
		if unknown, err := kjson.UnmarshalStrict(raw, &object, kjson.DisallowUnknownFields); err == nil && len(unknown) == 0 {
			return object, nil
		}
	}
	return strictjson.Decode[v1alpha1.Workflow](raw, nil,
		reflect.TypeFor[v1alpha1.Duration](), reflect.TypeFor[v1alpha1.Price](), reflect.TypeFor[v1alpha1.FailurePolicy]())
}

// add records errors or warnings, with a prefix to each message.
func (w *Workflow) add(errs field.ErrorList, warning bool, prefix string) {
	for _, err := range errs {
		message := err.ErrorBody()
		if err.Type == field.ErrorTypeForbidden {
			message = err.Detail
		}
		w.Problems = append(w.Problems, Problem{File: w.File.Name, Line: w.Line(err.Field), Field: err.Field, Message: prefix + message, Warning: warning})
	}
}

// combine leaves one error for a field that has both kinds. For a bare number as a duration the
// value's error has the better mend, and for a value that was dropped, the shape's.
func combine(wrongShape, wrongValue field.ErrorList) field.ErrorList {
	byField := map[string]*field.Error{}
	for _, err := range wrongShape {
		byField[err.Field] = err
	}
	all := wrongShape
	for _, err := range wrongValue {
		if same := byField[err.Field]; same != nil {
			if strings.HasPrefix(err.Detail, "must be a duration") {
				same.Detail = err.Detail
			}
		} else if byField[err.Field[:max(strings.LastIndexAny(err.Field, ".["), 0)]] == nil {
			all = append(all, err)
		}
	}
	return all
}

func checkObject(wf *v1alpha1.Workflow) field.ErrorList {
	var errs field.ErrorList
	if want := v1alpha1.GroupVersion.String(); wf.APIVersion != want {
		errs = append(errs, field.NotSupported(field.NewPath("apiVersion"), wf.APIVersion, []string{want}))
	}
	if wf.Kind != v1alpha1.WorkflowKind {
		errs = append(errs, field.NotSupported(field.NewPath("kind"), wf.Kind, []string{v1alpha1.WorkflowKind}))
	}
	meta := wf.ObjectMeta
	meta.Namespace, meta.ManagedFields = cmp.Or(meta.Namespace, "default"), nil
	if meta.Name == "" && meta.GenerateName != "" {
		meta.Name = "generated"
	}
	return append(errs, validation.ValidateObjectMeta(&meta, true, validation.NameIsDNSSubdomain, field.NewPath("metadata"))...)
}

// Name returns the Workflow's name, or the prefix of the one that it will be given.
func (w *Workflow) Name() string { return cmp.Or(w.Object.Name, w.Object.GenerateName) }
