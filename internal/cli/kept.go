package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/manifest"
)

// templateKey is a template's kind and name.
type templateKey struct{ kind, name string }

// getKeptTemplates returns the versions of the templates that an existing run would keep if this Workflow were applied over it.
func (a *app) getKeptTemplates(ctx context.Context, wf *v1alpha1.Workflow) map[templateKey]*v1alpha1.WorkflowSpec {
	if wf.Name == "" || (wf.Spec.From == "" && !expand.UsesLibraries(&wf.Spec)) {
		return nil
	}
	c, err := a.connect()
	if err != nil {
		return nil
	}
	// After an error the Workflow is checked as a new one, and the controller has the last word.
	stored, state, err := c.GetWorkflowAndState(ctx, cmp.Or(wf.Namespace, c.namespace), wf.Name)
	if err != nil || stored.Status.RunID != wf.Spec.RunID {
		return nil
	}
	kept := map[templateKey]*v1alpha1.WorkflowSpec{}
	if version := stored.Status.Template; version != nil && version.Name == wf.Spec.From {
		kept[templateKey{v1alpha1.WorkflowTemplateKind, version.Name}] = state.Template
	}
	for _, library := range stored.Status.Libraries {
		kept[templateKey{library.Kind, library.Name}] = library.Spec
	}
	return kept
}

// checkWorkflow checks a document against the templates that it would run with. If it fits only their latest versions, and not those
// that its run keeps, it gets the annotation that makes the run take the latest.
func (in *inputFiles) checkWorkflow(doc *manifest.Document) *manifest.Workflow {
	var kept map[templateKey]*v1alpha1.WorkflowSpec
	if in.keptTemplates != nil && doc.Kind == v1alpha1.WorkflowKind {
		kept = in.keptTemplates(doc.Decode())
	}
	if len(kept) == 0 {
		return doc.Workflow(in.options)
	}
	withKept, outdated := in.options, sets.New[string]()
	withKept.Template = func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
		latest, err := in.options.Template(kind, namespace, name)
		spec := kept[templateKey{kind, name}]
		if spec == nil {
			return latest, err
		}
		if latest != nil && !sameJSON(spec, latest) {
			outdated.Insert(name)
		}
		return spec, nil
	}
	w, message := doc.Workflow(withKept), "the run keeps the version of %s that it began with; `duopool retry --latest` takes the one that has changed since"
	if w.Pipeline == nil && len(outdated) > 0 {
		w, message = doc.Workflow(in.options), "this does not fit the version of %s that the run began with, so the run takes the latest, as with `duopool retry --latest`"
		request, _ := json.Marshal(v1alpha1.RetryOptions{At: time.Now().UTC().Format(time.RFC3339Nano), Latest: true}) // It holds only strings and a boolean.
		metav1.SetMetaDataAnnotation(&w.Object.ObjectMeta, v1alpha1.AnnotationRetry, string(request))
	}
	if w.Pipeline != nil && len(outdated) > 0 {
		w.Diagnostics = append(w.Diagnostics, manifest.Diagnostic{
			File: doc.File.Name, Line: doc.LineOfField("spec"), Field: "spec", Warning: true, Message: fmt.Sprintf(message, strings.Join(sets.List(outdated), " and ")),
		})
	}
	return w
}

// sameJSON ignores the order of keys inside pod templates, which the API server changes.
func sameJSON(a, b *v1alpha1.WorkflowSpec) bool {
	first, _ := runtime.DefaultUnstructuredConverter.ToUnstructured(a) // A spec that came from JSON always converts.
	second, _ := runtime.DefaultUnstructuredConverter.ToUnstructured(b)
	return reflect.DeepEqual(first, second)
}
