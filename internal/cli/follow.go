package cli

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/cache"
	watchtools "k8s.io/client-go/tools/watch"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/decide"
	"github.com/duopool/duopool/internal/report"
)

// controllerPatience is how long a Workflow may go unseen before that is worth a word.
const controllerPatience = 10 * time.Second

func over(wf *v1alpha1.Workflow) bool {
	invalid := wf.Status.Phase == v1alpha1.WorkflowInvalid && wf.Status.ObservedGeneration == wf.Generation
	return invalid || decide.Settled(wf, &wf.Status)
}

// follow writes a run's progress to out until it is over, and returns how it ended.
func (a *app) follow(ctx context.Context, c *cluster, wf *v1alpha1.Workflow, out io.Writer) (*v1alpha1.Workflow, error) {
	var latest atomic.Pointer[v1alpha1.Workflow]
	latest.Store(wf)
	now := func() report.Run { return a.view(latest.Load()) }
	live := a.showLive(func() string { return now().Headline() })
	defer live.stop()
	hint := time.AfterFunc(controllerPatience, func() {
		if now().Unseen() {
			live.above(func() {
				a.say("The controller has not seen %s yet. Does it run, and watch the namespace %s?", wf.Name, wf.Namespace)
			})
		}
	})
	defer hint.Stop()

	shown := &v1alpha1.WorkflowStatus{}
	err := c.watch(ctx, wf, func(current *v1alpha1.Workflow) {
		latest.Store(current)
		if run := now(); !run.Unseen() && (!over(current) || shown.Phase != "") {
			live.above(func() {
				for _, line := range run.Changes(shown) {
					fmt.Fprintln(out, line)
				}
			})
			shown = &current.Status
		}
	})
	if ctx.Err() != nil {
		err = fmt.Errorf("stopped following %s", wf.Name)
	}
	return latest.Load(), err
}

// watch calls see with each version of a Workflow until it is over. It waits out lost connections.
func (c *cluster) watch(ctx context.Context, wf *v1alpha1.Workflow, see func(*v1alpha1.Workflow)) error {
	if see(wf); over(wf) {
		return nil
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	request := func(opts metav1.ListOptions) *rest.Request {
		opts.FieldSelector = fields.OneTermEqualSelector(metav1.ObjectNameField, wf.Name).String()
		// "0" would admit a version from before the one that we have.
		if opts.ResourceVersion == "0" {
			opts.ResourceVersion = ""
		}
		return c.duopool.Get().Namespace(wf.Namespace).Resource(workflowResource).VersionedParams(&opts, c.parameters)
	}
	giveUpIfDenied := func(err error) error {
		if apierrors.IsForbidden(err) || apierrors.IsUnauthorized(err) {
			cancel(err)
		}
		return err
	}
	source := &cache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, opts metav1.ListOptions) (runtime.Object, error) {
			list, err := request(opts).Do(ctx).Get()
			return list, giveUpIfDenied(err)
		},
		WatchFuncWithContext: func(ctx context.Context, opts metav1.ListOptions) (watch.Interface, error) {
			opts.Watch = true
			stream, err := request(opts).Watch(ctx)
			return stream, giveUpIfDenied(err)
		},
	}
	errDeleted := fmt.Errorf("%s was deleted", wf.Name)
	exists := func(store cache.Store) (bool, error) {
		if len(store.ListKeys()) == 0 {
			return false, errDeleted
		}
		return false, nil
	}
	_, err := watchtools.UntilWithSync(ctx, source, &v1alpha1.Workflow{}, exists, func(event watch.Event) (bool, error) {
		current, ok := event.Object.(*v1alpha1.Workflow)
		if !ok || event.Type == watch.Deleted || current.UID != wf.UID {
			return false, errDeleted
		}
		// A slice that is gone has been replaced, and the version that names the new one is on its way.
		whole, err := c.withSlices(ctx, current)
		if err != nil && !apierrors.IsForbidden(err) && !over(current) {
			return false, nil
		}
		if err != nil {
			whole, err = c.workflowIn(ctx, current.Namespace, current.Name)
		}
		if err != nil {
			return false, err
		}
		see(whole)
		return over(whole), nil
	})
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// followToEnd follows a run, prints how it ended, and fails unless it succeeded.
func (a *app) followToEnd(ctx context.Context, c *cluster, wf *v1alpha1.Workflow, detail report.Detail) error {
	wasOver := over(wf)
	wf, err := a.follow(ctx, c, wf, a.stdout)
	if ctx.Err() != nil {
		return fmt.Errorf("%w; it goes on, and %s stops it", err, a.command(wf.Namespace, "cancel", wf.Name))
	}
	if err != nil {
		return err
	}
	if !wasOver {
		fmt.Fprintln(a.stdout)
	}
	terminal(a.stdout).Run(a.view(wf), detail)
	return outcome(wf)
}

func outcome(wf *v1alpha1.Workflow) error {
	if wf.Status.Phase != v1alpha1.WorkflowSucceeded {
		return errReported
	}
	return nil
}
