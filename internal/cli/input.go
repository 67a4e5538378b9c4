package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// inputFiles has the flags that name a command's input files, and what has been read from those files.
type inputFiles struct {
	filenames []string
	recursive bool
	poolsFile string
	options   manifest.CheckOptions
	// offlinePools is options.Pools, without the slot limits that can only be counted from a cluster's nodes. readPlannableWorkflows
	// sets it.
	offlinePools pools.Pools
	// plansOffline is true for a command that makes a plan without a cluster.
	plansOffline  bool
	parameters    []string
	parameterFile string
	// templateInCluster, if not nil, is asked for the WorkflowTemplates that are not among the files.
	templateInCluster func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error)
	// keptTemplates, if not nil, is asked for the versions of the templates that a Workflow's run keeps.
	keptTemplates func(*v1alpha1.Workflow) map[templateKey]*v1alpha1.WorkflowSpec
	// clusterTemplateParameters lists the parameters of the templates that templateInCluster has returned.
	clusterTemplateParameters []string
	// files are the files that could be opened.
	files []*manifest.File
	// histories are the DurationHistories in the files. Mistakes in them are only warnings unless checkHistories is set,
	// because a run can still use the valid part of a history.
	histories      []*v1alpha1.DurationHistory
	checkHistories bool
	// diagnostics are the mistakes and the warnings that have been printed.
	diagnostics []manifest.Diagnostic
	// foreignDocuments counts the documents that are not Duopool's.
	foreignDocuments int
}

func (in *inputFiles) addFileFlags(cmd *cobra.Command) {
	cmd.Flags().StringArrayVarP(&in.filenames, "filename", "f", nil, "another way to name a file, as with kubectl")
	cmd.Flags().BoolVarP(&in.recursive, "recursive", "R", false, "read the folders within a folder too")
	cmd.ValidArgsFunction = cobra.FixedCompletions([]string{"yaml", "yml", "json"}, cobra.ShellCompDirectiveFilterFileExt)
}

// addPoolsAndParameterFlags adds the flags of the commands that check Workflows as a cluster would.
func (in *inputFiles) addPoolsAndParameterFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&in.poolsFile, "pools", "", "the cluster's pools `file`, if they are not the default ones, or have slots, prices, autoscaling or flavors")
	cmd.Flags().StringArrayVarP(&in.parameters, "parameter", "p", nil, "set a parameter, as `NAME=VALUE`")
	cmd.Flags().StringVar(&in.parameterFile, "parameter-file", "", "a YAML or JSON `file` that maps parameters to values; -p wins over it")
}

// loadPoolsAndParameterValues reads the pools file and the parameter values that the flags give.
func (in *inputFiles) loadPoolsAndParameterValues(stdin io.Reader) (err error) {
	in.options.Arguments = map[string]manifest.ParameterArgument{}
	if in.parameterFile != "" {
		if in.options.Arguments, err = manifest.ReadArguments(in.parameterFile, stdin); err != nil {
			return err
		}
	}
	for _, parameter := range in.parameters {
		name, value, ok := strings.Cut(parameter, "=")
		if !ok || name == "" {
			return usageErrorf("--parameter takes NAME=VALUE, not %q", parameter)
		}
		in.options.Arguments[name] = manifest.ParameterArgument{Text: value}
	}
	// Only a plan needs to know the flavors. The controller checks their names again.
	if in.poolsFile == "" && !in.plansOffline {
		in.options.Pools = pools.Unknown()
		return nil
	}
	in.options.Pools, err = pools.Load(in.poolsFile)
	return err
}

// addCopyPasteHints adds hints to an error if an input file is invalid because it was damaged by copying and pasting.
func (in *inputFiles) addCopyPasteHints(err error) error {
	errs := []error{err}
	for _, file := range in.files {
		for _, damage := range file.CopyPasteErrors() {
			errs = append(errs, errors.New(damage))
		}
	}
	return errors.Join(errs...)
}

// readDocuments returns the documents of all readable files, and an error for each file that could not be read.
func (in *inputFiles) readDocuments(args []string, stdin io.Reader) ([]*manifest.Document, error) {
	named := slices.Concat(args, in.filenames)
	if len(named) == 0 {
		return nil, usageErrorf("give a file, a folder, or - for standard input")
	}
	paths, err := manifest.ExpandFolders(named, in.recursive)
	errs := []error{err}
	var all []*manifest.Document
	for _, path := range paths {
		file, err := manifest.Open(path, stdin)
		if err == nil {
			in.files = append(in.files, file)
			var docs []*manifest.Document
			docs, err = file.Documents()
			all = append(all, docs...)
		}
		errs = append(errs, err)
	}
	return all, errors.Join(errs...)
}

// readValidWorkflows reads and validates the input files, and prints every problem. It returns the Workflows only if all are valid.
func (a *app) readValidWorkflows(in *inputFiles, args []string) (workflows []*manifest.Workflow, err error) {
	if err := in.loadPoolsAndParameterValues(a.stdin); err != nil {
		return nil, err
	}
	docs, err := in.readDocuments(args, a.stdin)
	if workflows, err = a.validateDocuments(in, docs, err, slices.Concat(args, in.filenames)); err != nil {
		return nil, in.addCopyPasteHints(err)
	}
	return workflows, nil
}

// validateDocuments validates the documents, prints their problems, and returns the Workflows among them. inputNames lists the files and
// folders as the user gave them, and err is any error from reading those.
func (a *app) validateDocuments(in *inputFiles, docs []*manifest.Document, err error, inputNames []string) ([]*manifest.Workflow, error) {
	in.options.Template = in.newTemplateLookup(docs)
	// A WorkflowTemplate is planned only if the input has nothing else to plan, so only then must its parameters have values.
	in.options.NeedValues = in.options.NeedValues && !slices.ContainsFunc(docs, func(d *manifest.Document) bool { return d.IsWorkflow() && !d.IsTemplate() })
	var workflows []*manifest.Workflow
	mistakes := 0
	for _, doc := range docs {
		var problems []manifest.Diagnostic
		switch {
		case doc.IsHistory():
			var stored *v1alpha1.DurationHistory
			stored, problems = doc.History()
			in.histories = append(in.histories, stored)
		case doc.IsWorkflow():
			w := in.checkWorkflow(doc)
			workflows, problems = append(workflows, w), w.Diagnostics
		default:
			in.foreignDocuments++
		}
		for _, problem := range problems {
			problem.Warning = problem.Warning || (doc.IsHistory() && !in.checkHistories)
			in.diagnostics = append(in.diagnostics, problem)
			a.printToStderr("%s", problem)
			if !problem.Warning {
				mistakes++
			}
		}
	}
	if err == nil && len(workflows) > 0 {
		err = in.checkParametersAreDeclared(workflows)
	}
	switch {
	case err != nil:
		return nil, err
	case mistakes == 1:
		return nil, errors.New("found 1 mistake")
	case mistakes > 1:
		return nil, fmt.Errorf("found %d mistakes", mistakes)
	case len(workflows) > 0 || (in.checkHistories && len(in.histories) > 0):
		return workflows, nil
	case slices.ContainsFunc(docs, func(d *manifest.Document) bool { return strings.HasPrefix(d.APIVersion, "argoproj.io/") }):
		return nil, fmt.Errorf("found no Duopool Workflow, but objects of Argo's; `%s import` converts its Workflows", a.name)
	}
	return nil, fmt.Errorf("found no Workflow in %s; one starts with apiVersion: %s and kind: Workflow",
		strings.Join(inputNames, ", "), v1alpha1.GroupVersion)
}

// readPlannableWorkflows returns the Workflows in the input that can be planned. It includes templates only if the input has nothing
// else.
func (a *app) readPlannableWorkflows(in *inputFiles, args []string) ([]*manifest.Workflow, error) {
	in.options.NeedValues = true
	workflows, err := a.readValidWorkflows(in, args)
	workflows = slices.DeleteFunc(workflows, func(w *manifest.Workflow) bool {
		return w.IsTemplate() && (!in.options.NeedValues || w.HasOnlyGraphs())
	})
	if err == nil && len(workflows) == 0 {
		return nil, errors.New("these templates have only graphs; add the file of a Workflow that uses them")
	}
	in.offlinePools = a.dropSlotLimitsNeedingCluster(in.options.Pools)
	used := map[string]bool{}
	for _, w := range workflows {
		if w.Pipeline == nil {
			return nil, fmt.Errorf("%s needs the %s; add its file", w.Name(), w.UnavailableTemplate)
		}
		used[history.NameForWorkflow(w.Object, w.Pipeline.Spec)] = true
	}
	for _, stored := range in.histories {
		if !used[stored.Name] && err == nil {
			a.printToStderr("warning: no Workflow here reads the DurationHistory %s; set spec.history: %[1]s in one", stored.Name)
		}
	}
	return workflows, err
}

// dropSlotLimitsNeedingCluster returns the pools for use without a cluster, and warns of each limit that they lose.
func (a *app) dropSlotLimitsNeedingCluster(nodePools pools.Pools) pools.Pools {
	known, unbounded := nodePools.WithoutAutoSlots()
	for _, name := range unbounded {
		a.printToStderr("warning: %s has slots: auto, which takes a cluster to count, so it has no bound here; give it a number, or maxSlots", name)
	}
	return known
}

// historyOf returns the name of a Workflow's history. It also returns the history's spec, if the input files contain it.
func (in *inputFiles) historyOf(w *manifest.Workflow) (name string, spec *v1alpha1.DurationHistorySpec) {
	name = history.NameForWorkflow(w.Object, w.Pipeline.Spec)
	for _, stored := range in.histories {
		if stored.Name == name && (spec == nil || stored.Namespace == w.Object.Namespace) {
			spec = &stored.Spec
		}
	}
	return name, spec
}

func (in *inputFiles) newTemplateLookup(docs []*manifest.Document) func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
	type templateID struct{ kind, namespace, name string }
	// A template is also listed with no namespace, for a Workflow whose file names none or another.
	templates := map[templateID]*v1alpha1.WorkflowSpec{}
	for _, doc := range docs {
		if doc.IsWorkflow() && doc.IsTemplate() {
			object := doc.Decode()
			templates[templateID{doc.Kind, object.Namespace, object.Name}], templates[templateID{doc.Kind, "", object.Name}] = &object.Spec, &object.Spec
		}
	}
	return func(kind, namespace, name string) (spec *v1alpha1.WorkflowSpec, err error) {
		if spec = cmp.Or(templates[templateID{kind, namespace, name}], templates[templateID{kind, "", name}]); spec == nil && in.templateInCluster != nil {
			if spec, err = in.templateInCluster(kind, namespace, name); spec != nil {
				in.clusterTemplateParameters = append(in.clusterTemplateParameters, expand.ParameterNames(spec)...)
			}
		}
		return spec, err
	}
}

// checkParametersAreDeclared returns an error for each parameter value, from -p or --parameter-file, whose name no Workflow declares.
func (in *inputFiles) checkParametersAreDeclared(workflows []*manifest.Workflow) error {
	unused, declared := sets.KeySet(in.options.Arguments), in.clusterTemplateParameters
	for _, w := range workflows {
		unused.Delete(w.UsedArguments...)
		declared = append(declared, expand.ParameterNames(&w.Object.Spec)...)
	}
	var errs []error
	for _, name := range sets.List(unused) {
		errs = append(errs, fmt.Errorf("no parameter is named %q%s", name, text.DidYouMean(name, slices.Values(declared))))
	}
	return errors.Join(errs...)
}
