package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/manifest"
)

func (a *app) runCommand() *cobra.Command {
	in := &input{}
	var detach, force bool
	cmd := &cobra.Command{
		Use:   "run FILE...",
		Short: "Apply Workflows, follow them, and exit with their outcome",
		Long: `Apply Workflows server-side, follow them, and exit with 0 if all succeed.

Applying a Workflow again reruns only what changed, and undoes "duopool cancel".
Ctrl-C stops following, not the run.`,
		Example: a.examples("run photos.yaml", "run photos.yaml -n research --detach"),
		RunE: func(cmd *cobra.Command, args []string) error {
			workflows, err := a.workflows(in, args)
			if err != nil {
				return err
			}
			if in.others > 0 {
				a.say("Objects that are not Workflows are left for kubectl to apply; the input has %d.", in.others)
			}
			return a.run(cmd.Context(), workflows, detach, force)
		},
	}
	in.bind(cmd)
	in.bindPools(cmd)
	cmd.Flags().BoolVarP(&detach, "detach", "d", false, "apply, and do not follow")
	cmd.Flags().BoolVar(&force, "force-conflicts", false, "take over fields that a manager other than kubectl, such as a GitOps tool, has set")
	return cmd
}

func (a *app) run(ctx context.Context, workflows []*manifest.Workflow, detach, force bool) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	for _, w := range workflows {
		if err := c.admit(w); err != nil {
			return err
		}
	}
	applied := make([]*v1alpha1.Workflow, len(workflows))
	for i, w := range workflows {
		if applied[i], err = c.apply(ctx, w, force); err != nil {
			return explain(err)
		}
		fmt.Fprintf(a.stdout, "workflow.duopool.io/%s applied\n", applied[i].Name)
		if over(applied[i]) && applied[i].Status.Phase.Finished() && !applied[i].Spec.Cancel {
			a.say("%s has finished before, and nothing has changed. Change spec.runID to run it again.", applied[i].Name)
		}
	}
	for _, wf := range applied {
		if detach {
			break
		}
		if failure := a.followToEnd(ctx, c, wf, false); errors.Is(failure, errReported) {
			err = failure
		} else if failure != nil {
			return failure
		}
	}
	return err
}

// admit settles a Workflow's namespace as kubectl does, and checks that a cluster can hold it.
func (c *cluster) admit(w *manifest.Workflow) error {
	switch own := w.Object.Namespace; {
	case own == "":
		w.Object.Namespace = c.namespace
	case c.namespaceGiven && own != c.namespace:
		return fmt.Errorf("%s is in the namespace %q, but --namespace says %q; drop one of them", w.Name(), own, c.namespace)
	}
	if len(dag.CheckSize(w.Object)) > 0 {
		return fmt.Errorf("%s is too large for a cluster", w.Name())
	}
	return nil
}
