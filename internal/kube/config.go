// Package kube has what the controller and the extender share: parsing their flags, connecting to the cluster, and knowing
// which pod fields a cluster may lack.
package kube

import (
	"fmt"

	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
)

// Config returns the connection and the default namespace of the given kubeconfig. With an empty
// kubeconfigPath it tries $KUBECONFIG, ~/.kube/config and then the pod's service account.
func Config(kubeconfigPath string) (_ *rest.Config, defaultNamespace string, _ error) {
	rules := clientcmd.NewDefaultClientConfigLoadingRules()
	rules.ExplicitPath = kubeconfigPath
	loader := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(rules, nil)
	config, err := loader.ClientConfig()
	if err != nil {
		return nil, "", fmt.Errorf("finding the cluster (outside one, give --kubeconfig): %w", err)
	}
	// Client-side throttling is off, because the API server's priority and fairness does that job.
	config.QPS = -1
	namespace, _, err := loader.Namespace()
	return config, namespace, err
}
