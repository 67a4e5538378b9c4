package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/manifest"
	"github.com/duopool/duopool/internal/pools"
)

// input is the files that a command reads.
type input struct {
	filenames []string
	recursive bool
	poolsFile string
	options   manifest.Options
	// files are those that could be opened.
	files []*manifest.File
	// others counts the documents that are not Workflows.
	others int
}

func (in *input) bind(cmd *cobra.Command) {
	cmd.Flags().StringArrayVarP(&in.filenames, "filename", "f", nil, "another way to name a file, as with kubectl")
	cmd.Flags().BoolVarP(&in.recursive, "recursive", "R", false, "read the folders within a folder too")
	cmd.ValidArgsFunction = cobra.FixedCompletions([]string{"yaml", "yml", "json"}, cobra.ShellCompDirectiveFilterFileExt)
}

func (in *input) bindPools(cmd *cobra.Command) {
	cmd.Flags().StringVar(&in.poolsFile, "pools", "", "the cluster's pools `file`, if they are not the default ones")
}

// blamePasting adds to an error in reading the input any damage from pasting that caused it.
func (in *input) blamePasting(err error) error {
	errs := []error{err}
	for _, file := range in.files {
		for _, damage := range file.PasteDamage() {
			errs = append(errs, errors.New(damage))
		}
	}
	return errors.Join(errs...)
}

// documents returns what could be read, with an error for each file that could not.
func (a *app) documents(in *input, args []string) ([]*manifest.Document, error) {
	named := slices.Concat(args, in.filenames)
	if len(named) == 0 {
		return nil, wrongCallf("give a file, a folder, or - for standard input")
	}
	paths, err := manifest.Paths(named, in.recursive)
	errs := []error{err}
	var all []*manifest.Document
	for _, path := range paths {
		file, err := manifest.Open(path, a.stdin)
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

// workflows returns the Workflows in the input if all are valid, and prints every problem.
func (a *app) workflows(in *input, args []string) (workflows []*manifest.Workflow, err error) {
	if in.options.Pools, err = pools.Load(in.poolsFile); err != nil {
		return nil, err
	}
	if workflows, err = a.checkWorkflows(in, args); err != nil {
		return nil, in.blamePasting(err)
	}
	return workflows, nil
}

func (a *app) checkWorkflows(in *input, args []string) ([]*manifest.Workflow, error) {
	docs, err := a.documents(in, args)
	var workflows []*manifest.Workflow
	mistakes := 0
	for _, doc := range docs {
		if !doc.IsWorkflow() {
			in.others++
			continue
		}
		w := doc.Workflow(in.options)
		workflows = append(workflows, w)
		for _, problem := range w.Problems {
			a.say("%s", problem)
			if !problem.Warning {
				mistakes++
			}
		}
	}
	switch {
	case err != nil:
		return nil, err
	case mistakes == 1:
		return nil, errors.New("found 1 mistake")
	case mistakes > 1:
		return nil, fmt.Errorf("found %d mistakes", mistakes)
	case len(workflows) > 0:
		return workflows, nil
	case slices.ContainsFunc(docs, func(d *manifest.Document) bool { return strings.HasPrefix(d.APIVersion, "argoproj.io/") }):
		return nil, fmt.Errorf("found no Duopool Workflow, but objects of Argo's; `%s import` converts its Workflows", a.name)
	}
	return nil, fmt.Errorf("found no Workflow in %s; one starts with apiVersion: %s and kind: Workflow",
		strings.Join(slices.Concat(args, in.filenames), ", "), v1alpha1.GroupVersion)
}

func (a *app) validateCommand() *cobra.Command {
	in := &input{}
	cmd := &cobra.Command{
		Use:   "validate FILE...",
		Short: "Report every mistake in Workflows, with file, line and field",
		Long: `Report every mistake in Workflows, with file, line and field.

It agrees with the CRD and the controller on what is valid, but for the checks of a pod that only
an API server can make, such as a missing image or a mount with no volume.`,
		Example: a.examples("validate photos.yaml", "validate -R pipelines/") + "\n  helm template ./chart | " + a.name + " validate -",
		RunE: func(_ *cobra.Command, args []string) error {
			workflows, err := a.workflows(in, args)
			for _, w := range workflows {
				fmt.Fprintf(a.stdout, "%s is valid (tasks: %d, edges: %d)\n", w.Name(), len(w.DAG.Tasks), len(w.DAG.Edges))
			}
			return err
		},
	}
	in.bind(cmd)
	in.bindPools(cmd)
	return cmd
}
