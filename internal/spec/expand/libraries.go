package expand

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

// maxLibraries limits the templates that one run uses, since each is stored with the run.
const maxLibraries = 64

// LibraryFinder returns the template of this kind and name. It returns nil if it cannot tell whether the template exists, and an error
// if it knows that it does not.
type LibraryFinder func(kind, name string) (*v1alpha1.Library, error)

// NewLibrary returns the Library for one version of a template. It returns nil if spec is nil.
func NewLibrary(kind, name string, generation int64, spec *v1alpha1.WorkflowSpec) *v1alpha1.Library {
	if spec == nil {
		return nil
	}
	encoded, _ := json.Marshal(spec) // A spec that came from JSON always encodes.
	return &v1alpha1.Library{Kind: kind, Name: name, Generation: generation, Digest: dag.Hash(kind, name, string(encoded)), Spec: spec}
}

// PreferLibrariesOf returns a LibraryFinder that gives the versions that a run began with, and asks otherwise for any other template.
func PreferLibrariesOf(status *v1alpha1.WorkflowStatus, otherwise LibraryFinder) LibraryFinder {
	return func(kind, name string) (*v1alpha1.Library, error) {
		for _, library := range status.Libraries {
			if library.Kind == kind && library.Name == name && library.Spec != nil {
				return &library, nil
			}
		}
		return otherwise(kind, name)
	}
}

func noLibrary(kind, name string) (*v1alpha1.Library, error) {
	return nil, fmt.Errorf("the %s %s is not available here", kind, name)
}

// UsesLibraries reports whether any task of a spec has uses.
func UsesLibraries(spec *v1alpha1.WorkflowSpec) bool {
	return dag.AnyTask(spec, func(t v1alpha1.Task) bool { return t.Uses != nil })
}

// templateID is a template's kind and name.
type templateID struct{ kind, name string }

func (id templateID) String() string { return id.kind + " " + id.name }

// specPath returns the path under which the template's fields are named in errors.
func (id templateID) specPath() *field.Path { return field.NewPath(id.kind+"/"+id.name, "spec") }

func templateIDOf(ref *v1alpha1.GraphReference) templateID {
	if ref.Cluster {
		return templateID{v1alpha1.ClusterWorkflowTemplateKind, ref.Template}
	}
	return templateID{v1alpha1.WorkflowTemplateKind, ref.Template}
}

// usedLibrary is a template of which a run uses some graphs.
type usedLibrary struct {
	id templateID
	// version is nil if the template is not available.
	version *v1alpha1.Library
	// graphs has the names of the graphs that the run can reach. Only those are checked, so that a mistake in another holds up nobody.
	graphs sets.Set[string]
}

// libraryResolver finds the templates that a spec uses, directly or through one another.
type libraryResolver struct {
	find LibraryFinder
	used []*usedLibrary
	// uses has the templates that each template uses.
	uses map[templateID][]templateID
	errs field.ErrorList
}

func resolveLibraries(spec *v1alpha1.WorkflowSpec, find LibraryFinder) ([]*usedLibrary, field.ErrorList) {
	r, root, own := &libraryResolver{find: find, uses: map[templateID][]templateID{}}, field.NewPath("spec"), &usedLibrary{id: templateID{v1alpha1.WorkflowTemplateKind, spec.From}}
	r.visitTasks(own, spec.Tasks, root.Child("tasks"))
	r.visitTasks(own, spec.Finally, root.Child("finally"))
	for i := range spec.Graphs {
		r.visitTasks(own, spec.Graphs[i].Tasks, root.Child("graphs").Index(i).Child("tasks"))
	}
	return r.used, r.errs
}

func (r *libraryResolver) visitTasks(in *usedLibrary, tasks []v1alpha1.Task, path *field.Path) {
	for i := range tasks {
		if ref := tasks[i].Uses; ref != nil {
			r.visitReference(in.id, ref, path.Index(i).Child("uses"))
		} else if tasks[i].Graph != "" && in.version != nil {
			r.visitGraph(in, tasks[i].Graph)
		}
	}
}

// visitGraph reports whether a library has a graph.
func (r *libraryResolver) visitGraph(library *usedLibrary, name string) (found bool) {
	graphs := library.version.Spec.Graphs
	i := slices.IndexFunc(graphs, func(g v1alpha1.Graph) bool { return g.Name == name })
	if i >= 0 && !library.graphs.Has(name) {
		library.graphs.Insert(name)
		r.visitTasks(library, graphs[i].Tasks, library.id.specPath().Child("graphs").Index(i).Child("tasks"))
	}
	return i >= 0
}

func (r *libraryResolver) visitReference(from templateID, ref *v1alpha1.GraphReference, path *field.Path) {
	id := templateIDOf(ref)
	if len(validation.IsDNS1123Subdomain(ref.Template)) > 0 || ref.Graph == "" {
		r.errs = append(r.errs, field.Required(path, "give a template's name and one of its graphs, as in {template: common, graph: notify}"))
		return
	}
	if cycle := r.pathBetween(id, from, sets.New[templateID]()); cycle != nil {
		r.errs = append(r.errs, field.Forbidden(path.Child("template"), fmt.Sprintf(
			"the templates form a cycle: %s -> %s; move the graphs that they share into one template, where tasks call them with graph", from.name, strings.Join(cycle, " -> "))))
		return
	}
	if !slices.Contains(r.uses[from], id) {
		r.uses[from] = append(r.uses[from], id)
	}
	library, err := r.load(id)
	switch {
	case err != nil:
		r.errs = append(r.errs, field.Invalid(path.Child("template"), ref.Template, err.Error()))
	case library.version != nil && !r.visitGraph(library, ref.Graph):
		var names []string
		for _, g := range library.version.Spec.Graphs {
			names = append(names, g.Name)
		}
		r.errs = append(r.errs, field.Invalid(path.Child("graph"), ref.Graph, fmt.Sprintf("the %s has no graph of this name%s", id, text.DidYouMean(ref.Graph, slices.Values(names)))))
	}
}

func (r *libraryResolver) load(id templateID) (*usedLibrary, error) {
	if i := slices.IndexFunc(r.used, func(l *usedLibrary) bool { return l.id == id }); i >= 0 {
		return r.used[i], nil
	}
	// The errors count too, since each has cost a request.
	if len(r.used)+len(r.errs) >= maxLibraries {
		return nil, fmt.Errorf("a run may use %d templates; put more graphs into each", maxLibraries)
	}
	version, err := r.find(id.kind, id.name)
	if err != nil {
		return nil, err
	}
	r.used = append(r.used, &usedLibrary{id, version, sets.New[string]()})
	return r.used[len(r.used)-1], nil
}

// pathBetween returns the names of the templates through which one uses another, both included, or nil if it does not.
func (r *libraryResolver) pathBetween(from, to templateID, seen sets.Set[templateID]) []string {
	if from == to {
		return []string{to.name}
	}
	for _, next := range r.uses[from] {
		if !seen.Has(next) {
			if rest := r.pathBetween(next, to, seen.Insert(next)); rest != nil {
				return append([]string{from.name}, rest...)
			}
		}
	}
	return nil
}

// withGraphsOfLibraries returns a spec that also lists the graphs that it uses, for the code that asks what any of its tasks needs.
func withGraphsOfLibraries(spec *v1alpha1.WorkflowSpec, libraries []*usedLibrary) *v1alpha1.WorkflowSpec {
	whole := *spec
	for _, library := range libraries {
		for i := 0; library.version != nil && i < len(library.version.Spec.Graphs); i++ {
			if g := library.version.Spec.Graphs[i]; library.graphs.Has(g.Name) {
				whole.Graphs = append(slices.Clip(whole.Graphs), g)
			}
		}
	}
	return &whole
}

// compilerFor returns a compiler for a library's graphs, which sees that library's parameters, pod templates and graphs in place of
// the run's.
func (c *compiler) compilerFor(library *usedLibrary) *compiler {
	inner := newCompiler(library.version.Spec, c.opts)
	inner.Checker, inner.program, inner.libraries = c.Checker, c.program, c.libraries
	inner.root, inner.unit.historyPrefix, inner.caller, inner.reachable = library.id.specPath(), library.id.name+"/", c, library.graphs
	return inner
}

// graphCalledBy returns the graph that a task runs, or nil.
func (c *compiler) graphCalledBy(task *v1alpha1.Task) *graphDef {
	if task.Uses == nil {
		return c.graphs[task.Graph]
	}
	if library := c.libraries[templateIDOf(task.Uses)]; library != nil {
		return library.graphs[task.Uses.Graph]
	}
	return &graphDef{spec: &v1alpha1.Graph{Name: task.Uses.Graph}, unavailable: true}
}
