package controllers

import (
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/util/version"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/rest"
)

const (
	// withoutCommonWarnings selects the Events of pods. It leaves out the commonest warnings, which either stop no pod or
	// repeat the pod's status.
	withoutCommonWarnings = "involvedObject.kind=Pod,reason!=FailedScheduling,reason!=BackOff,reason!=Unhealthy,reason!=DNSConfigForming,reason!=MissingClusterDNS"
	// withoutRoutineEvents leaves out the Normal Events that every pod has. They are excluded one by one because a field
	// selector has no "or", and so cannot select the warnings together with an autoscaler's Normal Events, such as
	// Nominated.
	withoutRoutineEvents = "reason!=Scheduled,reason!=AddedInterface,reason!=Pulling,reason!=Pulled,reason!=Created,reason!=Started"
)

// podEventSelector selects the Events that the controller caches: warnings, and an autoscaler's Normal Events. On older
// clusters it also selects the kubelet's Killing Events, because a pod's status there does not show that a deletion stopped
// its containers.
func podEventSelector(config *rest.Config) fields.Selector {
	selector := withoutCommonWarnings + "," + withoutRoutineEvents
	if podsHaveObservedGeneration(config) {
		selector += ",reason!=Killing"
	}
	return fields.ParseSelectorOrDie(selector)
}

// podsHaveObservedGeneration reports whether the cluster sets a pod's status.observedGeneration. If the server's version
// cannot be read it reports false, which only makes the controller cache more Events.
func podsHaveObservedGeneration(config *rest.Config) bool {
	client, err := discovery.NewDiscoveryClientForConfig(config)
	if err != nil {
		return false
	}
	info, err := client.ServerVersion()
	if err != nil {
		return false
	}
	server, err := version.ParseGeneric(info.GitVersion)
	return err == nil && server.AtLeast(version.MajorMinor(1, 34))
}
