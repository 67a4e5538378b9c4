package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type planOptions struct {
	inputFiles
	output        string
	timeLimit     time.Duration
	overrideLimit bool
	explain       string
	tradeoff      bool
	detail        report.DetailLevel
}

func (a *app) planCommand() *cobra.Command {
	o := &planOptions{inputFiles: inputFiles{plansOffline: true}}
	formats := []string{"text", "json", "dot", "mermaid", "html"}
	cmd := &cobra.Command{
		Use:   "plan FILE...",
		Short: "Show where each task would run, and how soon the Workflow would finish",
		Example: a.formatExamples("plan photos.yaml", "plan photos.yaml --explain embed", "plan survey.yaml -p site=south --open plot", "plan photos.yaml --tradeoff",
			"plan photos.yaml -o html > plan.html"),
		RunE: func(cmd *cobra.Command, args []string) error {
			o.overrideLimit = cmd.Flags().Changed("time-limit")
			switch {
			case !slices.Contains(formats, o.output):
				return usageErrorf("-o must be one of %s, not %q", strings.Join(formats, ", "), o.output)
			case o.timeLimit < 0:
				return usageErrorf("--time-limit must not be negative")
			case o.explain != "" && o.output != "text" && o.output != "json":
				return usageErrorf("--explain goes with -o text or -o json")
			case o.tradeoff && (o.output == "dot" || o.output == "mermaid"):
				return usageErrorf("--tradeoff goes with -o text, -o json or -o html")
			}
			return a.planAndPrint(cmd.Context(), o, args)
		},
	}
	o.addFileFlags(cmd)
	o.addPoolsAndParameterFlags(cmd)
	addOutputFlag(cmd, &o.output, formats)
	cmd.Flags().DurationVar(&o.timeLimit, "time-limit", 0, "how long to search, in place of spec.solverTimeLimit")
	cmd.Flags().StringVar(&o.explain, "explain", "", "say where this `task`'s durations came from, and what moving it to the other pool or another flavor would do")
	cmd.Flags().BoolVar(&o.tradeoff, "tradeoff", false, "show the bill against the finish time; a page does so unasked if a pool is autoscaled")
	addDetailFlags(cmd, &o.detail)
	return cmd
}

func addDetailFlags(cmd *cobra.Command, detail *report.DetailLevel) {
	cmd.Flags().BoolVar(&detail.All, "all", false, "list every task of a large Workflow, and of each fan-out")
	cmd.Flags().StringArrayVar(&detail.Open, "open", nil, "list the tasks of this `fan-out`")
}

func addOutputFlag(cmd *cobra.Command, output *string, formats []string) {
	cmd.Flags().StringVarP(output, "output", "o", formats[0], "`format`: "+strings.Join(formats, ", "))
	// This call fails only if the flag does not exist.
	_ = cmd.RegisterFlagCompletionFunc("output", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
}

func (a *app) planAndPrint(ctx context.Context, o *planOptions, args []string) error {
	workflows, err := a.readPlannableWorkflows(&o.inputFiles, args)
	if err != nil {
		return err
	}
	if err := checkTaskToExplainExists(workflows, o.explain); err != nil {
		return err
	}
	plans := make([]*report.PlannedWorkflow, len(workflows))
	for i, w := range workflows {
		if plans[i], err = a.planWorkflow(ctx, o, w); err != nil {
			return fmt.Errorf("%s: %w", w.Name(), err)
		}
	}
	if o.output == "html" {
		return report.WritePlansHTML(a.stdout, plans)
	}
	writers := map[string]func(io.Writer, *report.PlannedWorkflow) error{"json": report.WritePlanJSON, "dot": report.WriteDot, "mermaid": report.WriteMermaid}
	for i, p := range plans {
		if i > 0 && o.output != "json" {
			fmt.Fprintln(a.stdout)
		}
		if o.output == "text" {
			newTerminal(a.stdout).PrintPlan(p, o.detail)
		} else if err := writers[o.output](a.stdout, p); err != nil {
			return err
		}
	}
	return nil
}

func checkTaskToExplainExists(workflows []*manifest.Workflow, task string) error {
	if task == "" {
		return nil
	}
	var names []string
	for _, w := range workflows {
		g := w.Pipeline.InitialGraph()
		for i, node := range g.Nodes {
			if node.Kind == expand.Pod || node.Kind == expand.Guess {
				names = append(names, g.Tasks[i].Name)
			}
		}
	}
	if slices.Contains(names, task) {
		return nil
	}
	return fmt.Errorf("--explain: no task is named %q%s", task, text.DidYouMean(task, slices.Values(names)))
}

// planWorkflow plans one Workflow. Ctrl-C ends the search and leaves the best plan so far.
func (a *app) planWorkflow(ctx context.Context, o *planOptions, w *manifest.Workflow) (*report.PlannedWorkflow, error) {
	g := w.Pipeline.InitialGraph()
	estimates := estimate.New(o.historyOf(w)).EstimatesFor(g, nil)
	if o.offlinePools.AnyShared() {
		estimates.SharedLimits = capacity.NewSlotLedger(o.offlinePools).RunSlotLimitsFor(cmp.Or(w.Object.Namespace, metav1.NamespaceDefault))
	}
	problem := estimates.Problem()
	if room := estimates.SharedLimits; room != nil {
		problem = problem.WithTaskWidths(g.DAG, room)
		if task, misfit := problem.FirstTooWideTask(room); misfit {
			return nil, fmt.Errorf("task %s can never fit: it needs more slots than the pools file allows its namespace on any pool that it can run on", g.Tasks[task].Name)
		}
		problem = problem.WithSharedPoolsToItself(room)
	}
	if o.overrideLimit {
		problem.Settings.SolverTimeLimit = o.timeLimit
	}
	progress, stop := a.showSolverProgress(w.Name())
	solved, err := plan.Solve(ctx, problem, progress)
	stop()
	if err != nil {
		return nil, err
	}
	p := &report.PlannedWorkflow{Name: w.Name(), DAG: g, Estimates: estimates, Plan: solved}
	if task, ok := g.DAG.Index(o.explain); ok && o.explain != "" {
		p.Explained, err = solved.EvaluateMove(ctx, task)
	}
	if (o.tradeoff || (o.output == "html" && g.HasAutoscaledPool())) && err == nil {
		p.TradeoffPlans, err = solved.TimeCostTradeoff(ctx)
	}
	return p, err
}

// showSolverProgress shows the best makespan and the lower bound so far while the solver searches. It shows nothing if stderr is not a
// terminal.
func (a *app) showSolverProgress(workflowName string) (progress func(makespan, lowerBound int64), stop func()) {
	if !isTerminal(a.stderr) {
		return nil, func() {}
	}
	var mu sync.Mutex
	var best, bound int64
	began := time.Now()
	stop = a.startStatusLine(func() string {
		mu.Lock()
		defer mu.Unlock()
		if best == bound {
			return workflowName + ": looking for the cheapest of the fastest plans"
		}
		return report.FormatSolverProgress(workflowName, best, bound, time.Since(began))
	}).stop
	return func(makespan, lowerBound int64) {
		mu.Lock()
		defer mu.Unlock()
		best, bound = makespan, lowerBound
	}, stop
}
