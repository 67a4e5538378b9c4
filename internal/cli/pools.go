package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/view/report"
)

func (a *app) poolsCommand() *cobra.Command {
	var output string
	cmd := &cobra.Command{
		Use:     "pools",
		Short:   "Show the slots of each shared pool, who holds them and who waits",
		Example: a.formatExamples("pools", "pools -o json", "pools suggest"),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if output != "text" && output != "json" {
				return usageErrorf("-o must be text or json, not %q", output)
			}
			shared, err := a.fetchSharedPoolStatuses(cmd.Context())
			switch {
			case err != nil:
				return err
			case len(shared) == 0:
				a.printToStderr("No pool is shared, so each Workflow plans as if it were alone. To share one, set the chart's pools.b.slots to a number or to auto.")
			case output == "json":
				return report.WritePoolsJSON(a.stdout, shared)
			default:
				newTerminal(a.stdout).PrintSharedPools(shared, time.Now())
			}
			return nil
		},
	}
	addOutputFlag(cmd, &output, []string{"text", "json"})
	cmd.AddCommand(newPoolsSuggestCommand(a))
	return cmd
}

func (a *app) fetchSharedPoolStatuses(ctx context.Context) ([]v1alpha1.SharedPoolStatus, error) {
	c, err := a.connect()
	if err != nil {
		return nil, err
	}
	list := &v1alpha1.SharedPoolList{}
	if err := c.Duopool.Get().Resource(client.ResourceNameOfKind(v1alpha1.SharedPoolKind)).Do(ctx).Into(list); apierrors.IsForbidden(err) {
		return nil, errors.Join(err, fmt.Errorf("the pools show every namespace, so this takes a cluster-wide right; `%s status NAME` shows the places of your own tasks", a.name))
	} else if err != nil {
		return nil, client.ExplainMissingCRD(err)
	}
	return client.NewestPoolStatuses(list.Items, c.namespace, c.namespaceGiven), nil
}
