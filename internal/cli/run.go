package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type runOptions struct {
	*app
	in                              inputFiles
	from, name                      string
	labels                          []string
	detach, force, noCache, dryOnly bool
	format                          textOrJSON
}

func (a *app) runCommand() *cobra.Command {
	o := &runOptions{app: a}
	cmd := &cobra.Command{
		Use:   "run (FILE... | --from TEMPLATE | --from schedule/NAME)",
		Short: "Apply Workflows, follow them, and exit with their outcome",
		Long: `Apply Workflows server-side, follow them, and exit with 0 if all succeed.

Applying a Workflow again reruns only what changed, and undoes "duopool cancel".
Ctrl-C stops following, not the run. Templates and schedules among the files are applied too.`,
		Example: a.formatExamples("run photos.yaml", "run photos.yaml --dry-run", "run photos.yaml -n research --detach", "run --from survey -p site=south --label team=vision", "run --from schedule/nightly"),
		RunE:    func(cmd *cobra.Command, args []string) error { return o.run(cmd.Context(), args) },
	}
	o.in.addFileFlags(cmd)
	o.in.addPoolsAndParameterFlags(cmd)
	o.format.addTo(cmd)
	cmd.Flags().BoolVarP(&o.detach, "detach", "d", false, "apply, and do not follow")
	cmd.Flags().BoolVar(&o.dryOnly, "dry-run", false, "list the tasks that would run, why, and their cost, and change nothing")
	cmd.Flags().BoolVar(&o.force, "force-conflicts", false, "take over fields that a manager other than kubectl, such as a GitOps tool, has set")
	cmd.Flags().StringVar(&o.from, "from", "", "start a run of this WorkflowTemplate, by `name`, or of schedule/NAME")
	cmd.Flags().StringArrayVarP(&o.labels, "label", "l", nil, "label the run, as `KEY=VALUE`; may be repeated")
	cmd.Flags().BoolVar(&o.noCache, "no-cache", false, "compute every result, whatever the cache holds")
	cmd.Flags().StringVar(&o.name, "name", "", "with --from, the run's `name` (default the template's, with a random end)")
	return cmd
}

func (o *runOptions) run(ctx context.Context, args []string) error {
	labels, err := parseLabels(o.labels)
	if err != nil {
		return err
	}
	workflows, err := o.readWorkflows(ctx, args)
	if err != nil {
		return err
	}
	if o.in.foreignDocuments > 0 {
		o.printToStderr("Objects that are not Duopool's are left for kubectl to apply; the input has %d.", o.in.foreignDocuments)
	}
	c, err := o.connect()
	if err != nil {
		return err
	}
	for _, w := range workflows {
		if w.Kind == v1alpha1.WorkflowKind {
			w.Object.Spec.NoCache = w.Object.Spec.NoCache || o.noCache
			for key, value := range labels {
				metav1.SetMetaDataLabel(&w.Object.ObjectMeta, key, value)
			}
		}
		if err := c.setNamespaceAndCheckSize(w); err != nil {
			return err
		}
	}
	if o.dryOnly {
		return o.dryRun(ctx, c, workflows)
	}
	return o.applyAndFollow(ctx, c, workflows)
}

func parseLabels(pairs []string) (map[string]string, error) {
	labels := map[string]string{}
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if labels[key] = value; !found {
			return nil, usageErrorf("--label takes KEY=VALUE, not %q", pair)
		}
		if problems := slices.Concat(validation.IsQualifiedName(key), validation.IsValidLabelValue(value)); len(problems) > 0 {
			return nil, usageErrorf("--label %q: %s", pair, problems[0])
		}
	}
	return labels, nil
}

func (o *runOptions) readWorkflows(ctx context.Context, args []string) ([]*manifest.Workflow, error) {
	o.in.templateInCluster = func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
		return o.getTemplateSpec(ctx, kind, namespace, name)
	}
	o.in.keptTemplates = func(wf *v1alpha1.Workflow) map[templateKey]*v1alpha1.WorkflowSpec { return o.getKeptTemplates(ctx, wf) }
	switch {
	case o.from != "" && len(args)+len(o.in.filenames) > 0:
		return nil, usageErrorf("give files or --from, not both")
	case o.from != "":
		return o.workflowFromTemplate(ctx, &o.in, o.from, o.name)
	case o.name != "":
		return nil, usageErrorf("--name goes with --from; a file has its own")
	}
	return o.readValidWorkflows(&o.in, args)
}

// getTemplateSpec returns the spec of a template in the cluster, or nil if the user may not read it.
func (a *app) getTemplateSpec(ctx context.Context, kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
	c, err := a.connect()
	if err != nil {
		return nil, err
	}
	return c.GetTemplateSpec(ctx, kind, cmp.Or(namespace, c.namespace), name)
}

// workflowFromTemplate returns a Workflow that runs a template, or what a schedule runs.
func (a *app) workflowFromTemplate(ctx context.Context, in *inputFiles, template, name string) ([]*manifest.Workflow, error) {
	wf, err := a.newRunOf(ctx, template)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(in.loadPoolsAndParameterValues(a.stdin), a.checkNameIsFree(ctx, name, wf.Spec.From)); err != nil {
		return nil, err
	}
	if from := wf.Spec.From; from != "" {
		spec, _ := a.getTemplateSpec(ctx, v1alpha1.WorkflowTemplateKind, "", from) // The validation below reports a missing template.
		if err := client.ErrorIfSuspended(v1alpha1.WorkflowTemplateKind, from, spec); err != nil {
			return nil, err
		}
	}
	wf.TypeMeta = metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind}
	// The default name of the history comes from generateName, unless the run is of a template.
	if wf.Name = name; name != "" && wf.Spec.From != "" {
		wf.GenerateName = ""
	}
	naming.SetTemplateLabel(wf)
	raw, err := json.Marshal(wf)
	if err != nil {
		return nil, err
	}
	docs, err := (&manifest.File{Name: "--from", Text: string(raw)}).Documents()
	return a.validateDocuments(in, docs, err, nil)
}

func (a *app) newRunOf(ctx context.Context, source string) (*v1alpha1.Workflow, error) {
	if kind, name, err := splitKindAndName(source, v1alpha1.WorkflowTemplateKind); err == nil && kind == v1alpha1.CronWorkflowKind {
		c, err := a.connect()
		if err != nil {
			return nil, err
		}
		schedule := &v1alpha1.CronWorkflow{}
		err = c.Get(ctx, kind, c.namespace, name, schedule)
		wf := client.NewRunOfSchedule(schedule)
		wf.GenerateName = name + "-"
		return wf, err
	}
	template, err := parseNameOfKind(source, v1alpha1.WorkflowTemplateKind)
	return &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{GenerateName: template + "-"}, Spec: v1alpha1.WorkflowSpec{From: template}}, err
}

// checkNameIsFree returns an error if a Workflow with this name exists and is not a run of the template. Applying over that
// Workflow would discard its results.
func (a *app) checkNameIsFree(ctx context.Context, name, template string) error {
	if name == "" {
		return nil
	}
	c, err := a.connect()
	if err != nil {
		return err
	}
	old := &v1alpha1.Workflow{}
	switch err := c.Duopool.Get().Namespace(c.namespace).Resource(client.WorkflowResource).Name(name).Do(ctx).Into(old); {
	case apierrors.IsNotFound(err):
		return nil
	case err != nil || (old.Spec.From == template && template != ""):
		return err
	}
	holder := "a Workflow with tasks of its own"
	if old.Spec.From != "" {
		holder = "a run of the template " + text.SingleLine(old.Spec.From, 253)
	}
	return fmt.Errorf("--name: %s is %s, whose results would be lost; give another name, or first %s", name, holder, a.suggestedCommand(c.namespace, "delete", name))
}

func (o *runOptions) applyAndFollow(ctx context.Context, c *cluster, workflows []*manifest.Workflow) (err error) {
	// With -o json, standard output has nothing but the runs.
	progress := *o.app
	if o.format.json {
		progress.stdout = o.stderr
	}
	for _, stored := range o.in.histories {
		progress.createHistoryIfAbsent(ctx, c, stored)
	}
	// Templates are applied first, because Workflows may refer to them.
	rank := map[string]int{v1alpha1.WorkflowTemplateKind: -1, v1alpha1.ClusterWorkflowTemplateKind: -1}
	slices.SortStableFunc(workflows, func(a, b *manifest.Workflow) int { return rank[a.Kind] - rank[b.Kind] })
	var applied []*v1alpha1.Workflow
	for _, w := range workflows {
		wf, err := c.apply(ctx, w, applyOptions{force: o.force})
		if err != nil {
			return client.ExplainMissingCRD(err)
		}
		fmt.Fprintf(progress.stdout, "%s.duopool.io/%s applied\n", strings.ToLower(w.Kind), wf.Name)
		if w.Kind == v1alpha1.WorkflowKind {
			applied = append(applied, wf)
		} else if len(workflows) == 1 && w.Kind == v1alpha1.WorkflowTemplateKind && len(w.Object.Spec.Tasks) > 0 {
			o.printToStderr("A template does not run by itself; %s runs it.", o.suggestedCommand(wf.Namespace, "run", "--from", wf.Name))
		}
		if client.IsRunOver(wf) && wf.Status.Phase.Finished() && !wf.Spec.Cancel {
			o.printToStderr("%s has finished before, and nothing has changed. Change spec.runID to run it again.", wf.Name)
		}
	}
	for _, wf := range applied {
		if failure := o.follow(ctx, c, wf); errors.Is(failure, errReported) {
			err = failure
		} else if failure != nil {
			return failure
		}
	}
	return err
}

func (o *runOptions) follow(ctx context.Context, c *cluster, wf *v1alpha1.Workflow) (err error) {
	if o.detach && !o.format.json {
		return nil
	}
	// An error from reading the slices is ignored. A slice may just have been replaced, and following the run reads the new one.
	if whole, err := c.LoadSlicesAndTemplate(ctx, wf); err == nil {
		wf = whole
	}
	switch {
	case o.detach:
		return report.WriteRunJSON(o.stdout, wf)
	case !o.format.json:
		return o.followRunAndPrintResult(ctx, c, wf, report.DetailLevel{})
	}
	if wf, err = o.followRun(ctx, c, wf, o.stderr); err != nil {
		return err
	}
	return cmp.Or(report.WriteRunJSON(o.stdout, wf), errorUnlessSucceeded(wf))
}

// setNamespaceAndCheckSize sets a Workflow's namespace as kubectl would, and checks that the Workflow is not too large for a cluster.
func (c *cluster) setNamespaceAndCheckSize(w *manifest.Workflow) error {
	switch own := w.Object.Namespace; {
	case w.Kind == v1alpha1.ClusterWorkflowTemplateKind:
		w.Object.Namespace = ""
	case own == "":
		w.Object.Namespace = c.namespace
	case c.namespaceGiven && own != c.namespace:
		return fmt.Errorf("%s is in the namespace %q, but --namespace says %q; drop one of them", w.Name(), own, c.namespace)
	}
	if len(dag.CheckWorkflowSizeLimits(w.Object)) == 0 {
		return nil
	}
	_, err := buildApplyRequestBody(w, true)
	return err
}
