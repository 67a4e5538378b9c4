package cli

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"k8s.io/client-go/tools/clientcmd"
)

// kubeFlags are kubectl's flags. k8s.io/cli-runtime has them too, but it registers every type of
// Kubernetes at start-up, which takes longer than planning most Workflows.
type kubeFlags struct {
	kubeconfig string
	overrides  clientcmd.ConfigOverrides
	userExtra  []string
}

func (k *kubeFlags) kubeconfigLoader() clientcmd.ClientConfig {
	rules := clientcmd.NewDefaultClientConfigLoadingRules()
	rules.ExplicitPath = k.kubeconfig
	return clientcmd.NewNonInteractiveDeferredLoadingClientConfig(rules, &k.overrides)
}

// addFlags adds kubectl's flags to the root command. As in kubectl, the rarely used flags are listed only by the `options` command.
func (k *kubeFlags) addFlags(root *cobra.Command) {
	flags, names := root.PersistentFlags(), clientcmd.RecommendedConfigOverrideFlags("")
	names.ClusterOverrideFlags.APIServer.ShortName = "s"
	clientcmd.BindOverrideFlags(&k.overrides, flags, names)
	flags.StringVar(&k.kubeconfig, clientcmd.RecommendedConfigPathFlag, "", "Path to the kubeconfig file to use for CLI requests")
	flags.StringArrayVar(&k.userExtra, "as-user-extra", nil, "User extras to impersonate, each as KEY=VALUE")
	flags.String("cache-dir", "", "Accepted as in kubectl; nothing is cached")
	flags.VisitAll(func(flag *pflag.Flag) {
		flag.Hidden = !slices.Contains([]string{"namespace", "context", "kubeconfig"}, flag.Name)
	})
	// This call fails only if the flag does not exist.
	_ = root.RegisterFlagCompletionFunc("context", func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		config, _ := k.kubeconfigLoader().RawConfig() // Without a kubeconfig, there are no contexts to offer.
		return slices.Sorted(maps.Keys(config.Contexts)), cobra.ShellCompDirectiveNoFileComp
	})
}

func (a *app) kubectlOptionsCommand() *cobra.Command {
	return &cobra.Command{
		Use: "options", Short: "List kubectl's flags, which every command takes", Example: a.formatExamples("options"), Args: cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			flags := cmd.Root().PersistentFlags()
			flags.VisitAll(func(flag *pflag.Flag) { flag.Hidden = false })
			fmt.Fprint(a.stdout, flags.FlagUsages())
		},
	}
}
