// Package argo turns Argo's Workflows, WorkflowTemplates and CronWorkflows into Duopool's.
//
// Every field is removed from its object as it is used, and the fields that remain are reported. So a feature that this
// package does not know is named in a note, and never dropped silently. Each rule follows Argo's source, and its comment
// says where.
package argo

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Options are the equivalents of the flags of `argo submit`.
type Options struct {
	Entrypoint string
	Parameters map[string]string
	// Pools are those of the cluster, or nil if they are not known.
	Pools pools.Pools

	// Libraries keeps the templates that steps name in templateRef as templates of their own. GenerateName keeps a Workflow's generateName.
	Libraries, GenerateName bool

	// libraries is nil unless Libraries is set.
	libraries *librarySet
	// configMapValues has the data of the ConfigMaps in the input, by NAME/KEY.
	configMapValues map[string]string
}

// ImportedManifest is one imported object.
type ImportedManifest struct {
	// YAML is the manifest, with the Notes as comments at its head.
	YAML  []byte
	Notes []manifest.Diagnostic
	// Hints are messages for the user that name the tasks which might run on either pool.
	Hints []string
	// Faithful is false if the imported Workflow would behave differently from Argo's. The Workflow is then written with
	// suspend: true.
	Faithful bool
}

// argoSourceObject is one Argo object in the imported files, such as a Workflow or a WorkflowTemplate.
type argoSourceObject struct {
	doc        *manifest.Document
	name       string
	metadata   argoObjectMetadata
	root, spec jsonObject
	// schedule has the fields of a CronWorkflow's spec other than workflowSpec.
	schedule   jsonObject
	referenced bool
	// notes are about the document itself.
	notes []manifest.Diagnostic
}

type argoObjectMetadata struct {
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

// Import converts each Argo Workflow and CronWorkflow among docs. It also converts each WorkflowTemplate, except one that
// the other objects only take templates from.
func Import(docs []*manifest.Document, opts Options) (results []ImportedManifest, err error) {
	// A bug in this package that one unusual file triggers should not crash the caller.
	defer func() {
		if cause := recover(); cause != nil {
			results, err = nil, fmt.Errorf("%w: %v", errInternal, cause)
		}
	}()
	return importAll(docs, opts)
}

var errInternal = errors.New("the importer has a fault with this input; please report it")

func importAll(docs []*manifest.Document, opts Options) ([]ImportedManifest, error) {
	opts.configMapValues = configMapValuesIn(docs)
	var sources []*argoSourceObject
	for _, doc := range docs {
		// Argo's own parser looks only at the kind, so a document with no apiVersion is accepted.
		isArgos := doc.APIVersion == "" || strings.HasPrefix(doc.APIVersion, "argoproj.io/")
		if isArgos && slices.Contains([]string{workflowKind, namespacedTemplate, clusterTemplate, cron}, doc.Kind) {
			s, err := readArgoObject(doc)
			if err != nil {
				return nil, err
			}
			sources = append(sources, s)
		}
	}
	if len(sources) == 0 {
		return nil, errors.New("found no Argo Workflow, WorkflowTemplate, ClusterWorkflowTemplate or CronWorkflow")
	}
	if err := checkGivenParametersExist(sources, opts.Parameters); err != nil {
		return nil, err
	}
	if opts.Libraries {
		opts.libraries = newLibrarySet(sources)
	}
	// All objects are converted before any is written, because only the conversion shows which objects the others refer to.
	converted := make([]*importer, len(sources))
	for i, s := range sources {
		converted[i] = convertArgoObject(s, sources, opts)
	}
	var wanted []*importer
	var unused []manifest.Diagnostic
	var firstErr error
	for i, s := range sources {
		switch im := converted[i]; {
		case opts.libraries != nil && im.entrypoint == "" && opts.libraries.convert(s, sources, opts).hasGraphs():
		case s.referenced || im.err != nil && strings.HasSuffix(s.doc.Kind, "Template") && im.entrypoint == "":
			if firstErr = cmp.Or(firstErr, im.err); !s.referenced {
				unused = append(unused, warningAt(s.spec.jsonWithPosition, "not imported: nothing refers to this template, and it has no entrypoint"))
			}
		case im.err != nil:
			return nil, im.err
		default:
			if base := im.referToTemplateViaSpecFrom(); base != nil && !slices.ContainsFunc(wanted, func(other *importer) bool { return other.source == base.source }) {
				wanted = append(wanted, base)
			}
			wanted = append(wanted, im)
		}
	}
	wanted = opts.libraries.addTo(wanted)
	if len(wanted) == 0 {
		return nil, cmp.Or(firstErr, errors.New("these templates only refer to one another; give the Workflow that starts them"))
	}
	for _, s := range sources {
		if s.referenced && !slices.ContainsFunc(wanted, func(im *importer) bool { return im.source == s }) {
			unused = append(unused, warningAt(s.root.fieldAt("metadata"), fmt.Sprintf("the %s %s is not in the output; what is used of it is copied in, "+
				"so import again after a change to it", s.doc.Kind, s.name)))
		}
	}
	var results []ImportedManifest
	for _, im := range wanted {
		written, err := im.renderImportedManifests()
		if err != nil {
			return nil, err
		}
		results = append(results, written...)
	}
	results[0].Notes = append(results[0].Notes, unused...)
	return results, nil
}

var notInName = regexp.MustCompile(`[^-a-z0-9.]+`)

func readArgoObject(doc *manifest.Document) (*argoSourceObject, error) {
	raw, problems := doc.JSON()
	im, s := &importer{}, &argoSourceObject{doc: doc}
	for _, p := range problems {
		// kubectl takes the last of a repeated key.
		if strings.HasPrefix(p.Message, "repeated key") {
			p.Warning = true
			s.notes = append(s.notes, p)
		}
		if !p.Warning {
			return nil, errors.New(p.String())
		}
	}
	s.root = im.decodeObject(jsonWithPosition{raw: raw, source: s})
	s.metadata = decode[argoObjectMetadata](im, s.root.fieldAt("metadata"))
	s.name = cmp.Or(strings.Trim(notInName.ReplaceAllString(strings.ToLower(cmp.Or(s.metadata.Name, s.metadata.GenerateName)), "-"), "-."), "imported")
	s.spec = im.decodeObject(s.root.fieldAt("spec"))
	if doc.Kind == cron {
		s.schedule, s.spec = s.spec, im.decodeObject(s.spec.pop("workflowSpec"))
	}
	return s, im.err
}

// importer converts one Argo object. It records the first error, and then continues with dummy values.
type importer struct {
	source  *argoSourceObject
	sources []*argoSourceObject
	opts    Options
	err     error
	// mustBeConstant has the inputs of Argo's dag and steps templates whose values turned out to be needed during the import,
	// so that they cannot stay expressions. Whenever this set grows, the conversion starts again.
	mustBeConstant map[string]bool

	notes      []manifest.Diagnostic
	noted      map[manifest.Diagnostic]bool
	hints      []string
	unfaithful bool

	// spec has the fields of Argo's spec that have not been converted yet, merged with the spec of base. base is the
	// WorkflowTemplate that the object's workflowTemplateRef names, or nil.
	spec              jsonObject
	base              *argoSourceObject
	entrypoint        string
	parameters        []*workflowParameter
	constantVariables map[string]*string
	defaults          podDefaults
	// volumeUsers has the runAsUser of each pod that writes to a shared volume. withoutUmask has the source positions of such
	// pods whose umask cannot be set, because they have no command.
	volumeUsers  map[string]bool
	withoutUmask []jsonWithPosition
	// isLibrary is true if the templates are converted for others to use, with no entrypoint.
	isLibrary bool
	// inExitHandler is true while the exit handler is being converted.
	inExitHandler bool

	metadata  metav1.ObjectMeta
	out       v1alpha1.WorkflowSpec
	schedules []v1alpha1.CronWorkflowSpec
	// comments has the YAML comments to write above list items of the generated manifest. A key is the list's name and the
	// item's name, such as "tasks/train".
	comments map[string]string

	templates map[string]*argoTemplate
	// templatesByName has the source of each WorkflowTemplate's templates. The key nil is for the object's own.
	templatesByName map[*argoSourceObject]map[string]jsonWithPosition
	graphs          map[string]*graphConverter
	names           map[string]int
	// exitCodeTests caches tryEveryExitCode.
	exitCodeTests map[string]*exitCodeTest
	// podTemplates maps a pod to the name of the template that was made for it, so that equal pods share a template.
	podTemplates map[string]string
	// work counts the Argo steps, {{tags}} and text that have been converted, so that the import can stop at maxWork. depth is
	// how many graphs or local variables enclose the thing that is being converted.
	work, depth int
}

// These limits on an import exist because a short file can expand to a vast one, as when each default value is built from two
// others. One unit of work is an Argo step, an Argo {{tag}}, or bytesPerWork bytes of text.
const (
	maxWork      = 1_000_000
	bytesPerWork = 64
	maxNesting   = 100
)

func (im *importer) spendImportWorkBudget(work int) (mayContinue bool) {
	if im.work += work; im.work > maxWork {
		im.fail(im.source.spec.jsonWithPosition, "it expands to more tasks and text than a Workflow can hold")
	}
	return im.err == nil
}

func convertArgoObject(s *argoSourceObject, sources []*argoSourceObject, opts Options) *importer {
	for mustFix, work := map[string]bool{}, 0; ; {
		im := newImporter(s, sources, opts)
		im.mustBeConstant, im.work = maps.Clone(mustFix), work
		if im.convertWorkflowSpec(); len(im.mustBeConstant) == len(mustFix) || im.work > maxWork {
			return im
		}
		mustFix, work = im.mustBeConstant, im.work
	}
}

// referToTemplateViaSpecFrom makes the imported Workflow refer to its WorkflowTemplate through spec.from, if the Workflow differs from
// that template only in its parameters. In that case it returns the importer that converted the template, and otherwise
// nil.
func (im *importer) referToTemplateViaSpecFrom() (templateImporter *importer) {
	if im.base == nil || im.unfaithful {
		return nil
	}
	base := convertArgoObject(im.base, im.sources, Options{libraries: im.opts.libraries})
	if base.err != nil || base.unfaithful {
		return nil
	}
	own := v1alpha1.WorkflowSpec{From: im.base.name, Suspend: im.out.Suspend}
	for _, p := range im.out.Parameters {
		i := base.parameterIndex(p.Name)
		if i < 0 {
			return nil
		}
		if !bytes.Equal(encodeJSON(p.Value), encodeJSON(base.out.Parameters[i].Value)) {
			own.Parameters = append(own.Parameters, v1alpha1.Parameter{Name: p.Name, Value: p.Value})
		}
	}
	rest := func(spec v1alpha1.WorkflowSpec) []byte {
		spec.Parameters, spec.Suspend = nil, false
		return encodeJSON(spec)
	}
	if !bytes.Equal(rest(im.out), rest(base.out)) || (im.metadata.Namespace != "" && cmp.Or(base.metadata.Namespace, "none") != im.metadata.Namespace) {
		return nil
	}
	im.out, im.hints = own, nil
	im.notes = slices.DeleteFunc(im.notes, func(p manifest.Diagnostic) bool { return base.noted[p] })
	return base
}

// findWorkflowTemplate returns the WorkflowTemplate or ClusterWorkflowTemplate that a reference names, or nil if the imported files do
// not have it. It prefers a template in the Workflow's namespace to one with no namespace. Like Argo, it never picks one
// from another namespace.
func (s *variableScope) findWorkflowTemplate(ref jsonObject) *argoSourceObject {
	name, _ := s.readConstantField(ref.pop("name"))
	kind := map[bool]string{false: namespacedTemplate, true: clusterTemplate}[popAndDecode[bool](s.importer, ref, "clusterScope")]
	namespace := s.source.metadata.Namespace
	var found []*argoSourceObject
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
		s.warnOfBehaviorChange(ref.jsonWithPosition, fmt.Sprintf("the input has several of this name; the one at %s:%d is used, so give only the right one", last.doc.File.Name, last.doc.LineOfField("")))
	}
	return found[len(found)-1]
}

func newImporter(s *argoSourceObject, sources []*argoSourceObject, opts Options) *importer {
	return &importer{
		source: s, sources: sources, opts: opts, mustBeConstant: map[string]bool{}, comments: map[string]string{}, volumeUsers: map[string]bool{},
		templates: map[string]*argoTemplate{}, graphs: map[string]*graphConverter{}, names: map[string]int{}, podTemplates: map[string]string{},
		templatesByName: map[*argoSourceObject]map[string]jsonWithPosition{}, exitCodeTests: map[string]*exitCodeTest{},
	}
}
