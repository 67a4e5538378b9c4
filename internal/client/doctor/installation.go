package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// installation is how Duopool is set up, as its Deployments show.
type installation struct {
	// controller and scheduler are nil if they were not found.
	controller, scheduler *appsv1.Deployment
	// builder has the controller's settings for pods. Its Pools are nil if they are not known.
	builder                 taskpod.Builder
	namespaces, objectKinds []string
	// version is empty if it is not known.
	version string
}

func (e *examination) checkInstallation(ctx context.Context) {
	in := &e.installed
	deployments, err := client.ListJSON[appsv1.Deployment](ctx, e.client, "/apis/apps/v1/deployments", url.Values{"labelSelector": {"app.kubernetes.io/name=duopool"}})
	var controllers []string
	for i := range deployments {
		switch d := &deployments[i]; d.Labels["app.kubernetes.io/component"] {
		case "controller":
			in.controller, controllers = d, append(controllers, d.Namespace+"/"+d.Name)
		case "scheduler":
			in.scheduler = d
		}
	}
	const giveSettings = "If the controller runs in another way, give its settings with --pools and --runner-image."
	switch {
	case err != nil:
		e.couldNot("list Duopool's Deployments", err)
	case in.controller == nil:
		e.add(Skipped, "Found no Deployment of Duopool's controller, so its default settings are assumed.", giveSettings)
		in.builder.Pools = pools.Default()
	default:
		if len(controllers) > 1 {
			e.add(Fault, "The controller is installed more than once: "+strings.Join(controllers, ", "), "Uninstall all but one.")
		}
		e.checkReplicas(in.controller)
		e.readControllerSettings(ctx)
	}
	if in.builder.RunnerImage = cmp.Or(e.RunnerImage, in.builder.RunnerImage); e.Pools != nil {
		in.builder.Pools = e.Pools
	}
}

// checkReplicas reports whether any of a Deployment's pods is ready.
func (e *examination) checkReplicas(d *appsv1.Deployment) (anyReady bool) {
	ready, wanted := d.Status.ReadyReplicas, ptr.Deref(d.Spec.Replicas, 1)
	message := fmt.Sprintf("%s/%s has %d of %d replicas ready.", d.Namespace, d.Name, ready, wanted)
	fix := fmt.Sprintf("See why with: kubectl -n %s describe pods -l app.kubernetes.io/name=duopool", d.Namespace)
	switch {
	case wanted == 0:
		e.add(Fault, message, fmt.Sprintf("Start it with: kubectl -n %s scale deployment/%s --replicas=2", d.Namespace, d.Name))
	case ready == 0:
		e.add(Fault, message, fix)
	case ready < wanted:
		e.add(Warning, message, fix)
	default:
		e.add(OK, message, "")
	}
	return ready > 0
}

func (e *examination) readControllerSettings(ctx context.Context) {
	in, pod := &e.installed, &e.installed.controller.Spec.Template
	container := &pod.Spec.Containers[max(slices.IndexFunc(pod.Spec.Containers, func(c corev1.Container) bool { return c.Name == "controller" }), 0)]
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.ParseErrorsAllowlist.UnknownFlags = true
	poolsFile := flags.String("pools", "", "")
	flags.StringVar(&in.builder.SchedulerName, "scheduler-name", "", "")
	flags.StringVar(&in.builder.RunnerImage, "runner-image", "", "")
	flags.BoolVar(&in.builder.RunnerFromImageVolume, "runner-from-image-volume", false, "")
	flags.StringSliceVar(&in.namespaces, "namespaces", nil, "")
	flags.StringSliceVar(&in.objectKinds, "object-kinds", []string{"jobs.batch"}, "")
	if err := flags.Parse(container.Args); err != nil {
		e.add(Fault, "The controller's arguments are wrong: "+err.Error(), "Correct them in its Deployment.")
	}
	// config/default passes the runner's image through an annotation, which kustomize can rewrite.
	if in.builder.RunnerImage == "$(RUNNER_IMAGE)" {
		in.builder.RunnerImage = pod.Annotations["runner-image"]
	}
	if *poolsFile == "" {
		in.builder.Pools = pools.Default()
	} else if e.Pools == nil {
		e.readPoolsFile(ctx, configMapMountedAt(&pod.Spec, container, path.Dir(*poolsFile)), path.Base(*poolsFile))
	}
}

// configMapMountedAt returns the name of the ConfigMap that a container has at a folder, or "".
func configMapMountedAt(pod *corev1.PodSpec, container *corev1.Container, folder string) string {
	for _, mount := range container.VolumeMounts {
		for _, volume := range pod.Volumes {
			if path.Clean(mount.MountPath) == folder && volume.Name == mount.Name && volume.ConfigMap != nil {
				return volume.ConfigMap.Name
			}
		}
	}
	return ""
}

func (e *examination) readPoolsFile(ctx context.Context, configMap, key string) {
	if configMap == "" {
		e.add(Skipped, "The controller's pools file is in no ConfigMap.", "Give a copy of it with --pools.")
		return
	}
	stored := &corev1.ConfigMap{}
	err := e.client.Core.Get().Namespace(e.installed.controller.Namespace).Resource("configmaps").Name(configMap).Do(ctx).Into(stored)
	if err != nil {
		e.couldNot("read the pools file", err)
	} else if e.installed.builder.Pools, err = pools.Parse([]byte(stored.Data[key])); err != nil {
		e.add(Fault, fmt.Sprintf("The pools file in the ConfigMap %s is wrong: %s", configMap, err), "Correct the chart's pools, and upgrade the release.")
	}
}

// knowsPools reports whether the pools are known, and records that the current check is skipped if not.
func (e *examination) knowsPools() bool {
	if e.installed.builder.Pools == nil {
		e.add(Skipped, "The pools are not known.", "Give the pools file with --pools.")
	}
	return e.installed.builder.Pools != nil
}
