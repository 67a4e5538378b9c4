package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/spec/argo"
	"github.com/duopool/duopool/internal/spec/pools"
)

func (a *app) importCommand() *cobra.Command {
	in, opts := &inputFiles{}, argo.Options{Parameters: map[string]string{}}
	var parameters []string
	var strict bool
	var format textOrJSON
	cmd := &cobra.Command{
		Use:   "import FILE...",
		Short: "Convert Argo's Workflows, WorkflowTemplates and CronWorkflows",
		Long: `Convert Argo's Workflows, WorkflowTemplates and CronWorkflows.

A task that asks for a GPU goes on pool B, and any other on pool A. Its duration is learned. What
cannot carry over is named with its place, here and at the top of the output. If that changes what
would run, the output is suspended.`,
		Example: a.formatExamples("import argo.yaml > workflow.yaml", "import argo.yaml templates/ -p dataset=cats"),
		RunE: func(_ *cobra.Command, args []string) error {
			for _, parameter := range parameters {
				name, value, ok := strings.Cut(parameter, "=")
				if !ok {
					return usageErrorf("--parameter takes NAME=VALUE, not %q", parameter)
				}
				opts.Parameters[name] = value
			}
			if in.poolsFile != "" {
				var err error
				if opts.Pools, err = pools.Load(in.poolsFile); err != nil {
					return err
				}
			}
			docs, err := in.readDocuments(args, a.stdin)
			if err != nil {
				return in.addCopyPasteHints(err)
			}
			results, err := argo.Import(docs, opts)
			if err != nil {
				return in.addCopyPasteHints(err)
			}
			return a.printConvertedArgoWorkflows(results, format, strict)
		},
	}
	in.addFileFlags(cmd)
	format.addTo(cmd)
	cmd.Flags().BoolVar(&opts.Libraries, "libraries", false, "keep the templates that steps name in templateRef as templates of their own, and call them with uses")
	cmd.Flags().BoolVar(&opts.GenerateName, "generate-name", false, "keep a Workflow's generateName, which duopool run and kubectl create take, and kubectl apply refuses")
	cmd.Flags().StringVar(&opts.Entrypoint, "entrypoint", "", "`template` to start from, in place of spec.entrypoint")
	cmd.Flags().StringArrayVarP(&parameters, "parameter", "p", nil, "set a workflow parameter, as `NAME=VALUE`")
	cmd.Flags().StringVar(&in.poolsFile, "pools", "", "the cluster's pools `file`, so that a node selector that matches a flavor becomes that flavor")
	cmd.Flags().BoolVar(&strict, "strict", false, "exit with 1 if the Workflow would do something else than Argo's")
	return cmd
}

func (a *app) printConvertedArgoWorkflows(results []argo.ImportedManifest, format textOrJSON, strict bool) error {
	faithful := true
	for i, result := range results {
		if err := a.printManifest(result.YAML, format, i == 0); err != nil {
			return err
		}
		for _, note := range result.Notes {
			a.printToStderr("%s", note)
		}
		for _, hint := range result.Hints {
			a.printToStderr("hint: %s", hint)
		}
		faithful = faithful && result.Faithful
	}
	const differs = "the Workflow would not do what Argo's does, so it is suspended; deal with the warnings, then remove spec.suspend"
	switch {
	case !faithful && strict:
		return errors.New(differs)
	case !faithful:
		a.printToStderr("warning: " + differs)
	}
	return nil
}
