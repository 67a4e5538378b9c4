// Package argo turns Argo's Workflows, WorkflowTemplates and CronWorkflows into Duopool's.
//
// Every field is taken out of its object as it is used, and what is left over is reported. So a
// feature that this package has never heard of is named, not dropped. Each rule follows Argo's source,
// and its comment says where.
package argo

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/manifest"
)

// Options stand in for the flags of `argo submit`.
type Options struct {
	Entrypoint string
	Parameters map[string]string
}

// Result is one imported object.
type Result struct {
	// YAML is the manifest, with the Notes as comments at its head.
	YAML  []byte
	Notes []manifest.Diagnostic
	// Hints name the tasks that might run on either pool.
	Hints []string
	// Faithful is false if it would do something else than Argo's. It is then suspended.
	Faithful bool
}

// source is an Argo object.
type source struct {
	doc        *manifest.Document
	name       string
	metadata   metadata
	root, spec object
	// schedule is the rest of a CronWorkflow's spec.
	schedule   object
	referenced bool
}

type metadata struct {
	Name         string            `json:"name"`
	GenerateName string            `json:"generateName"`
	Namespace    string            `json:"namespace"`
	Labels       map[string]string `json:"labels"`
	Annotations  map[string]string `json:"annotations"`
}

const (
	workflowKind       = "Workflow"
	namespacedTemplate = "WorkflowTemplate"
	clusterTemplate    = "ClusterWorkflowTemplate"
	cron               = "CronWorkflow"
)

// Import converts each Argo Workflow and CronWorkflow among docs, and each WorkflowTemplate that is more than a library to them.
func Import(docs []*manifest.Document, opts Options) (results []Result, err error) {
	// A mistake of this package's in one odd file should not end the program that has called it.
	defer func() {
		if cause := recover(); cause != nil {
			results, err = nil, fmt.Errorf("%w: %v", errInternal, cause)
		}
	}()
	return importAll(docs, opts)
}

var errInternal = errors.New("the importer has a fault with this input; please report it")

func importAll(docs []*manifest.Document, opts Options) ([]Result, error) {
	var sources []*source
	for _, doc := range docs {
		// Argo's own parser goes by the kind alone.
		isArgos := doc.APIVersion == "" || strings.HasPrefix(doc.APIVersion, "argoproj.io/")
		if isArgos && slices.Contains([]string{workflowKind, namespacedTemplate, clusterTemplate, cron}, doc.Kind) {
			s, err := readSource(doc)
			if err != nil {
				return nil, err
			}
			sources = append(sources, s)
		}
	}
	if len(sources) == 0 {
		return nil, errors.New("found no Argo Workflow, WorkflowTemplate, ClusterWorkflowTemplate or CronWorkflow")
	}
	if err := checkParameters(sources, opts.Parameters); err != nil {
		return nil, err
	}
	// Only converting them all shows which are referred to.
	converted := make([]*importer, len(sources))
	for i, s := range sources {
		converted[i] = convert(s, sources, opts)
	}
	var wanted []*importer
	var unused []manifest.Diagnostic
	var firstErr error
	for i, s := range sources {
		switch im := converted[i]; {
		case s.referenced || im.err != nil && strings.HasSuffix(s.doc.Kind, "Template") && im.entrypoint == "":
			if firstErr = cmp.Or(firstErr, im.err); !s.referenced {
				unused = append(unused, problem(s.spec.located, "not imported: nothing refers to this template, and it has no entrypoint"))
			}
		case im.err != nil:
			return nil, im.err
		default:
			if base := im.runFromTemplate(); base != nil && !slices.ContainsFunc(wanted, func(other *importer) bool { return other.source == base.source }) {
				wanted = append(wanted, base)
			}
			wanted = append(wanted, im)
		}
	}
	if len(wanted) == 0 {
		return nil, cmp.Or(firstErr, errors.New("these templates only refer to one another; give the Workflow that starts them"))
	}
	for _, s := range sources {
		if s.referenced && !slices.ContainsFunc(wanted, func(im *importer) bool { return im.source == s }) {
			unused = append(unused, problem(s.root.at("metadata"), fmt.Sprintf("the %s %s is not in the output; what is used of it is copied in, "+
				"so import again after a change to it", s.doc.Kind, s.name)))
		}
	}
	var results []Result
	for _, im := range wanted {
		written, err := im.write()
		if err != nil {
			return nil, err
		}
		results = append(results, written...)
	}
	results[0].Notes = append(results[0].Notes, unused...)
	return results, nil
}

func readSource(doc *manifest.Document) (*source, error) {
	raw, problems := doc.JSON()
	for _, p := range problems {
		if !p.Warning {
			return nil, errors.New(p.String())
		}
	}
	im, s := &importer{}, &source{doc: doc}
	s.root = im.object(located{raw: raw, source: s})
	s.metadata = decode[metadata](im, s.root.at("metadata"))
	s.name = cmp.Or(strings.TrimRight(cmp.Or(s.metadata.Name, s.metadata.GenerateName), "-."), "imported")
	s.spec = im.object(s.root.at("spec"))
	if doc.Kind == cron {
		s.schedule, s.spec = s.spec, im.object(s.spec.pop("workflowSpec"))
	}
	return s, im.err
}

// importer converts one object. After the first error it goes on harmlessly, as far as need be.
type importer struct {
	source  *source
	sources []*source
	opts    Options
	err     error
	// mustFix holds the inputs of graphs that turned out to be needed before the run. When it grows, the
	// conversion starts again.
	mustFix map[string]bool

	notes      []manifest.Diagnostic
	noted      map[manifest.Diagnostic]bool
	hints      []string
	unfaithful bool

	// spec is what is left of Argo's, joined with that of base, which is its workflowTemplateRef or nil.
	spec       object
	base       *source
	entrypoint string
	parameters []*parameter
	facts      map[string]*string
	defaults   podDefaults
	// volumeUsers has the runAsUser of each pod that writes to a shared volume, and withoutUmask those pods that have no command.
	volumeUsers  map[string]bool
	withoutUmask []located
	// inExitHandler is true while that is converted.
	inExitHandler bool

	metadata  metav1.ObjectMeta
	out       v1alpha1.WorkflowSpec
	schedules []v1alpha1.CronWorkflowSpec
	// comments go above the items of the output's lists, by a path of their names.
	comments map[string]string

	templates map[string]*template
	graphs    map[string]*graph
	names     map[string]int
	// podTemplates finds a template that has been made for the same pod.
	podTemplates map[string]string
	// work is bounded by maxWork. depth counts the graphs, or an expression's variables, around what is being converted.
	work, depth int
}

// A short file can stand for a vast one, as when each default is built from two others. One unit of work is a
// step, a tag or bytesPerWork of text.
const (
	maxWork      = 1_000_000
	bytesPerWork = 64
	maxNesting   = 100
)

func (im *importer) spend(work int) bool {
	if im.work += work; im.work > maxWork {
		im.fail(im.source.spec.located, "it expands to more tasks and text than a Workflow can hold")
	}
	return im.err == nil
}

func convert(s *source, sources []*source, opts Options) *importer {
	for mustFix, work := map[string]bool{}, 0; ; {
		im := &importer{
			source: s, sources: sources, opts: opts, mustFix: maps.Clone(mustFix), work: work, comments: map[string]string{}, volumeUsers: map[string]bool{},
			templates: map[string]*template{}, graphs: map[string]*graph{}, names: map[string]int{}, podTemplates: map[string]string{},
		}
		if im.convert(); len(im.mustFix) == len(mustFix) || im.work > maxWork {
			return im
		}
		mustFix, work = im.mustFix, im.work
	}
}

// runFromTemplate makes the output run its workflowTemplateRef by name, if it changes nothing of that but
// parameters. It then returns the template's conversion.
func (im *importer) runFromTemplate() *importer {
	if im.base == nil || im.unfaithful {
		return nil
	}
	base := convert(im.base, im.sources, Options{})
	if base.err != nil || base.unfaithful {
		return nil
	}
	own := v1alpha1.WorkflowSpec{From: im.base.name, Suspend: im.out.Suspend}
	for _, p := range im.out.Parameters {
		i := base.parameterIndex(p.Name)
		if i < 0 {
			return nil
		}
		if !bytes.Equal(encode(p.Value), encode(base.out.Parameters[i].Value)) {
			own.Parameters = append(own.Parameters, v1alpha1.Parameter{Name: p.Name, Value: p.Value})
		}
	}
	rest := func(spec v1alpha1.WorkflowSpec) []byte {
		spec.Parameters, spec.Suspend = nil, false
		return encode(spec)
	}
	if !bytes.Equal(rest(im.out), rest(base.out)) || (im.metadata.Namespace != "" && cmp.Or(base.metadata.Namespace, "none") != im.metadata.Namespace) {
		return nil
	}
	im.out, im.hints = own, nil
	im.notes = slices.DeleteFunc(im.notes, func(p manifest.Diagnostic) bool { return base.noted[p] })
	return base
}

// library returns the WorkflowTemplate in the input that a reference names, or nil. One in the Workflow's own
// namespace comes before one in none, and one in another namespace is not Argo's choice.
func (s *scope) library(ref object) *source {
	name, _ := s.constant(ref.pop("name"))
	kind := map[bool]string{false: namespacedTemplate, true: clusterTemplate}[take[bool](s.importer, ref, "clusterScope")]
	namespace := s.source.metadata.Namespace
	var found []*source
	for _, wanted := range []func(string) bool{
		func(own string) bool { return own == namespace },
		func(own string) bool { return own == "" || namespace == "" || kind == clusterTemplate },
	} {
		for _, other := range s.sources {
			if other.doc.Kind == kind && other.name == name && wanted(other.metadata.Namespace) {
				found, other.referenced = append(found, other), other.referenced || other != s.source
			}
		}
		if len(found) > 0 {
			break
		}
	}
	if len(found) == 0 {
		return nil
	}
	if last := found[len(found)-1]; !bytes.Equal(found[0].spec.raw, last.spec.raw) {
		s.lose(ref.located, fmt.Sprintf("the input has several of this name; the one at %s:%d is used, so give only the right one", last.doc.File.Name, last.doc.Line("")))
	}
	return found[len(found)-1]
}
