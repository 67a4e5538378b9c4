package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/report"
)

func (a *app) poolsCommand() *cobra.Command {
	var output string
	cmd := &cobra.Command{
		Use:     "pools",
		Short:   "Show the slots of each shared pool, who holds them and who waits",
		Example: a.examples("pools", "pools -o json"),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if output != "text" && output != "json" {
				return wrongCallf("-o must be text or json, not %q", output)
			}
			shared, err := a.sharedPools(cmd.Context())
			switch {
			case err != nil:
				return err
			case len(shared) == 0:
				a.say("No pool is shared, so each Workflow plans as if it were alone. To share one, set the chart's pools.b.slots to a number or to auto.")
			case output == "json":
				return report.PoolsJSON(a.stdout, shared)
			default:
				terminal(a.stdout).Pools(shared, time.Now())
			}
			return nil
		},
	}
	addOutputFlag(cmd, &output, []string{"text", "json"})
	return cmd
}

// sharedPools returns the newest report on each pool. One from a controller that watches the namespace goes first.
func (a *app) sharedPools(ctx context.Context) (shared []v1alpha1.SharedPoolStatus, _ error) {
	c, err := a.connect()
	if err != nil {
		return nil, err
	}
	list := &v1alpha1.SharedPoolList{}
	if err := c.duopool.Get().Resource(resourceOf(v1alpha1.SharedPoolKind)).Do(ctx).Into(list); apierrors.IsForbidden(err) {
		return nil, errors.Join(err, fmt.Errorf("the pools show every namespace, so this takes a cluster-wide right; `%s status NAME` shows the places of your own tasks", a.name))
	} else if err != nil {
		return nil, explain(err)
	}
	elsewhere := func(p v1alpha1.SharedPool) bool {
		return len(p.Status.WatchedNamespaces) > 0 && !slices.Contains(p.Status.WatchedNamespaces, c.namespace)
	}
	if here := slices.DeleteFunc(slices.Clone(list.Items), elsewhere); len(here) > 0 || c.namespaceGiven {
		list.Items = here
	}
	slices.SortFunc(list.Items, func(a, b v1alpha1.SharedPool) int { return b.Status.UpdatedAt.Compare(a.Status.UpdatedAt.Time) })
	for _, pool := range []v1alpha1.Pool{v1alpha1.PoolA, v1alpha1.PoolB} {
		if i := slices.IndexFunc(list.Items, func(p v1alpha1.SharedPool) bool { return p.Status.Pool == pool }); i >= 0 {
			shared = append(shared, list.Items[i].Status)
		}
	}
	return shared, nil
}
