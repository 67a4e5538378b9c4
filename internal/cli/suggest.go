package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/internal/client/machines"
)

func newPoolsSuggestCommand(a *app) *cobra.Command {
	var format textOrJSON
	var asValues bool
	cmd := &cobra.Command{
		Use:   "suggest",
		Short: "Write a first pools file from the cluster's nodes and NodePools",
		Long: `Print a pools file in which pool B has the nodes and Karpenter NodePools with GPUs, and pool A the
others. Its comments say what was guessed. Duopool need not be installed.`,
		Example: a.formatExamples("pools suggest > pools.yaml", "pools suggest --helm-values > values.yaml"),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.printSuggestedPools(cmd.Context(), format, asValues)
		},
	}
	format.addTo(cmd)
	cmd.Flags().BoolVar(&asValues, "helm-values", false, "put the pools under the key pools, as the chart takes them")
	return cmd
}

func (a *app) printSuggestedPools(ctx context.Context, format textOrJSON, asValues bool) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	inventory, err := machines.Read(ctx, c.Client)
	if err != nil {
		return err
	}
	suggestion, err := inventory.Suggest()
	if err != nil {
		return err
	}
	document, err := yaml.Marshal(suggestion)
	if asValues {
		document, err = yaml.Marshal(map[string]machines.Suggestion{"pools": suggestion})
	}
	if err != nil {
		return err
	}
	for _, note := range suggestion.Notes {
		if format.json {
			a.printToStderr("%s", note)
		} else {
			fmt.Fprintln(a.stdout, "#", note)
		}
	}
	return a.printManifest(document, format, true)
}
