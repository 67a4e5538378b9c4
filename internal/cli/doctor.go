package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/client/doctor"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

type doctorOptions struct {
	*app
	checks    doctor.Options
	poolsFile string
	format    textOrJSON
}

func newDoctorCommand(a *app) *cobra.Command {
	o := &doctorOptions{app: a}
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check that a cluster is set up rightly, and say how to mend it",
		Long: `Check that Workflows can run in a namespace: versions, rights, pools, taints, GPUs, quotas, the
extender and the stores. Exit with 1 if there is a fault.

It creates one Workflow, which runs nothing, and up to four small pods, and deletes them again.`,
		Example: a.formatExamples("doctor -n research", "doctor --pools pools.yaml --read-only", "doctor -o json"),
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.run(cmd.Context()) },
	}
	o.format.addTo(cmd)
	cmd.Flags().StringVar(&o.poolsFile, "pools", "", "check this pools `file`, in place of the installed one")
	cmd.Flags().StringVar(&o.checks.RunnerImage, "runner-image", "", "the runner's `image`, in place of the installed one")
	cmd.Flags().StringVar(&o.checks.ServiceAccount, "service-account", "", "the `name` of the service account that tasks use (default the namespace's)")
	cmd.Flags().BoolVar(&o.checks.ReadOnly, "read-only", false, "skip the checks that create a pod or a Workflow")
	cmd.Flags().DurationVar(&o.checks.Timeout, "timeout", 30*time.Second, "how long to wait for the controller, and for each pod")
	return cmd
}

func (o *doctorOptions) run(ctx context.Context) (err error) {
	if o.checks.Timeout <= 0 {
		return usageErrorf("--timeout must be more than 0, such as 1m")
	}
	if o.poolsFile != "" {
		if o.checks.Pools, err = pools.Load(o.poolsFile); err != nil {
			return err
		}
	}
	c, err := o.connect()
	if err != nil {
		return err
	}
	if o.checks.Namespace = c.namespace; !o.format.json {
		o.checks.OnFinding = o.printFinding
	}
	report, err := doctor.Examine(ctx, c.Client, o.checks)
	if err != nil {
		return err
	}
	if o.format.json {
		err = printJSON(o.stdout, report)
	} else {
		_, err = fmt.Fprintf(o.stdout, "\n%s, %s, %d skipped\n", text.CountWithNoun(report.Faults, "fault"), text.CountWithNoun(report.Warnings, "warning"), report.Skipped)
	}
	if err == nil && report.Faults > 0 {
		return errReported
	}
	return err
}

func (o *doctorOptions) printFinding(f doctor.Finding) {
	const row = "%-8s %-13s %s\n"
	status := strings.ToLower(string(f.Status))
	if f.Status == doctor.Fault {
		status = "FAULT"
	}
	if fmt.Fprintf(o.stdout, row, status, f.Check, f.Message); f.Fix != "" {
		fmt.Fprintf(o.stdout, row, "", "", "-> "+f.Fix)
	}
}
