package cli

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/manifest"
)

func (a *app) compressCommand() *cobra.Command {
	in, format := &inputFiles{}, textOrJSON{}
	cmd := &cobra.Command{
		Use:   "compress FILE...",
		Short: "Print Workflows with their tasks compressed, for a graph that is too large for a cluster",
		Long: `Print Workflows with their tasks in spec.compressedTasks, for a graph that is too large for a cluster.

"duopool run" does this by itself. Use this command for kubectl or a GitOps tool.`,
		Example: a.formatExamples("compress large.json | kubectl apply --server-side -f -"),
		RunE: func(_ *cobra.Command, args []string) error {
			workflows, err := a.readValidWorkflows(in, args)
			for i := 0; err == nil && i < len(workflows); i++ {
				err = a.printCompressed(workflows[i], format, i == 0)
			}
			return err
		},
	}
	format.addTo(cmd)
	in.addFileFlags(cmd)
	in.addPoolsAndParameterFlags(cmd)
	return cmd
}

func (a *app) printCompressed(w *manifest.Workflow, format textOrJSON, isFirstDocument bool) error {
	raw, err := buildApplyRequestBody(w, true)
	if err == nil {
		raw, err = yaml.JSONToYAML(raw)
	}
	if err != nil {
		return err
	}
	return a.printManifest(raw, format, isFirstDocument)
}

// specFieldPath returns the path to a field of the Workflow's spec in its document.
func specFieldPath(w *manifest.Workflow, name string) []string {
	if w.Kind == v1alpha1.CronWorkflowKind {
		return []string{"spec", "workflowSpec", name}
	}
	return []string{"spec", name}
}

// compressTasks moves the tasks in the document into compressedTasks, and checks that the Workflow is then small enough for a
// cluster.
func compressTasks(w *manifest.Workflow, document *unstructured.Unstructured) error {
	compressed := *w.Object
	if tasks, found, _ := unstructured.NestedFieldNoCopy(document.Object, specFieldPath(w, "tasks")...); found {
		raw, err := json.Marshal(tasks)
		compressed.Spec.Tasks, compressed.Spec.CompressedTasks = nil, expand.CompressTasks(raw)
		unstructured.RemoveNestedField(document.Object, specFieldPath(w, "tasks")...)
		if err := errors.Join(err, unstructured.SetNestedField(document.Object, compressed.Spec.CompressedTasks, specFieldPath(w, "compressedTasks")...)); err != nil {
			return err
		}
	}
	_, errs := expand.DecompressTasks(&compressed.Spec)
	if errs = append(errs, dag.CheckWorkflowSizeLimits(&compressed)...); len(errs) > 0 {
		return fmt.Errorf("%s is too large for a cluster, even with its tasks compressed: %s", w.Name(), errs[0].Detail)
	}
	return nil
}
