package argo

import (
	"encoding/json"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/strictjson"
)

// importedPod is a pod in two parts, so that tasks which differ only in the second share a template.
type importedPod struct {
	template json.RawMessage

	command, args []string
	env           []v1alpha1.EnvVar
	wantsGPU      bool
}

func (im *importer) pod(t object, vars scope) importedPod {
	fields := map[string]json.RawMessage{}
	for _, key := range podFields {
		value := im.defaults.fields[key]
		if t.has(key) {
			value = t.pop(key)
		}
		if value.raw != nil {
			fields[key] = im.substitute(value, vars).raw
		}
	}
	pod := corev1.PodTemplateSpec{Spec: strict[corev1.PodSpec](im, located{raw: encode(fields), source: t.source, path: t.path})}
	for _, value := range []located{im.defaults.metadata, t.pop("metadata")} {
		meta := decode[metadata](im, im.substitute(value, vars))
		pod.Labels, pod.Annotations = joined(pod.Labels, meta.Labels), joined(pod.Annotations, meta.Annotations)
	}
	main := im.mainContainer(t, vars, &pod)
	pod.Spec.Containers = append([]corev1.Container{main}, im.companions(t.pop("sidecars"), vars, main)...)
	pod.Spec.InitContainers = im.companions(t.pop("initContainers"), vars, main)
	for _, patch := range []located{im.defaults.patch, t.pop("podSpecPatch")} {
		pod.Spec = im.patched(pod.Spec, im.substitute(patch, vars))
	}
	// As init containers that restart, sidecars are stopped by the kubelet, and the pod keeps its logs.
	pod.Spec.Containers = slices.DeleteFunc(pod.Spec.Containers, func(c corev1.Container) bool {
		if c.Name != main.Name {
			c.RestartPolicy = new(corev1.ContainerRestartPolicyAlways)
			pod.Spec.InitContainers = append(pod.Spec.InitContainers, c)
		}
		return c.Name != main.Name
	})
	im.addMountedVolumes(&pod.Spec, slices.Concat(im.items(t.pop("volumes")), im.defaults.volumes), vars)
	return split(pod)
}

// strict decodes a Kubernetes type, and reports each field that does not belong in it.
func strict[T any](im *importer, value located) T {
	decoded, errs := strictjson.Decode[T](value.raw, nil)
	for _, err := range errs {
		im.lose(located{source: value.source, path: value.path + "." + err.Field}, err.Detail)
	}
	return decoded
}

func joined(a, b map[string]string) map[string]string {
	if a == nil {
		return b
	}
	maps.Copy(a, b)
	return a
}

func (im *importer) mainContainer(t object, vars scope, pod *corev1.PodTemplateSpec) corev1.Container {
	key := "container"
	if !t.has(key) {
		key = "script"
	}
	o := im.object(im.substitute(t.pop(key), vars))
	source := take[string](im, o, "source")
	o.raw = encode(o.fields)
	main := strict[corev1.Container](im, o.located)
	main.Name = "main"
	if source != "" {
		attachScript(&main, pod, source)
	}
	return main
}

var (
	inlineFlags  = map[string]string{"sh": "-c", "ash": "-c", "dash": "-c", "bash": "-c", "zsh": "-c", "python": "-c", "node": "-e", "perl": "-e", "ruby": "-e"}
	envReference = regexp.MustCompile(`\$\$|\$\([-.\w]+\)`)
	// needsFile matches a script that looks for its own file, as Python does to spawn a process.
	needsFile = regexp.MustCompile(`__file|__dirname|__main__|multiprocessing|BASH_SOURCE|\$\{?0`)
)

// attachScript hands a script to its interpreter: as an argument where the interpreter is known to
// take one, and otherwise as a file, which is what Argo does.
func attachScript(main *corev1.Container, pod *corev1.PodTemplateSpec, source string) {
	if len(main.Command) == 1 && len(main.Args) == 0 && !needsFile.MatchString(source) {
		if flag := inlineFlags[strings.TrimRight(path.Base(main.Command[0]), "0123456789.")]; flag != "" {
			// Kubernetes expands $$ and $(NAME) in an argument, but not in a file.
			main.Args = []string{flag, envReference.ReplaceAllStringFunc(source, func(match string) string {
				return strings.ReplaceAll(match, "$", "$$")
			})}
			return
		}
	}
	const name, dir = "script", "/imported"
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, name, source)
	pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: "imported-script", VolumeSource: corev1.VolumeSource{
		DownwardAPI: &corev1.DownwardAPIVolumeSource{Items: []corev1.DownwardAPIVolumeFile{{
			Path: name, Mode: new(int32(0o755)), FieldRef: &corev1.ObjectFieldSelector{FieldPath: "metadata.annotations['" + name + "']"},
		}}},
	}})
	main.VolumeMounts = append(main.VolumeMounts, corev1.VolumeMount{Name: "imported-script", MountPath: dir})
	main.Args = append(main.Args, dir+"/"+name)
}

// companions reads sidecars or init containers.
func (im *importer) companions(list located, vars scope, main corev1.Container) []corev1.Container {
	var containers []corev1.Container
	for _, item := range im.items(list) {
		o := im.object(im.substitute(item, vars))
		mirror := take[bool](im, o, "mirrorVolumeMounts")
		o.raw = encode(o.fields)
		c := strict[corev1.Container](im, o.located)
		for _, mount := range main.VolumeMounts {
			if mirror && !slices.ContainsFunc(c.VolumeMounts, func(own corev1.VolumeMount) bool { return own.MountPath == mount.MountPath }) {
				c.VolumeMounts = append(c.VolumeMounts, mount)
			}
		}
		containers = append(containers, c)
	}
	return containers
}

func (im *importer) patched(spec corev1.PodSpec, patch located) corev1.PodSpec {
	if patch.raw == nil {
		return spec
	}
	raw, err := yaml.YAMLToJSON([]byte(decode[string](im, patch)))
	if err == nil {
		raw, err = dag.Patch(encode(spec), raw, corev1.PodSpec{})
	}
	if err != nil {
		im.lose(patch, "could not be applied: "+err.Error())
		return spec
	}
	patch.raw = raw
	return strict[corev1.PodSpec](im, patch)
}

// addMountedVolumes follows Argo in giving a pod only the volumes that it uses.
func (im *importer) addMountedVolumes(spec *corev1.PodSpec, volumes []located, vars scope) {
	used := map[string]bool{}
	for _, c := range slices.Concat(spec.Containers, spec.InitContainers) {
		for _, mount := range c.VolumeMounts {
			used[mount.Name] = true
		}
		for _, device := range c.VolumeDevices {
			used[device.Name] = true
		}
	}
	for _, volume := range spec.Volumes {
		delete(used, volume.Name)
	}
	for _, volume := range volumes {
		im.spend(volume, 1+len(volume.raw)/bytesPerWork)
		if name := asText(im.substitute(im.object(volume).at("name"), vars).raw); used[name] {
			delete(used, name)
			spec.Volumes = append(spec.Volumes, strict[corev1.Volume](im, im.substitute(volume, vars)))
		}
	}
}

func split(pod corev1.PodTemplateSpec) importedPod {
	var out importedPod
	for i := range pod.Spec.Containers {
		c := &pod.Spec.Containers[i]
		for _, resources := range []corev1.ResourceList{c.Resources.Limits, c.Resources.Requests} {
			for name, quantity := range resources {
				isGPU := strings.Contains(string(name), "gpu") || strings.HasPrefix(string(name), "nvidia.com/")
				out.wantsGPU = out.wantsGPU || (isGPU && quantity.Sign() > 0)
			}
		}
		if c.Name != "main" {
			continue
		}
		for _, env := range c.Env {
			variable := v1alpha1.EnvVar{Name: env.Name, Value: env.Value}
			if env.ValueFrom != nil {
				variable.ValueFrom = &runtime.RawExtension{Raw: encode(env.ValueFrom)}
			}
			out.env = append(out.env, variable)
		}
		out.command, out.args = c.Command, c.Args
		c.Command, c.Args, c.Env = nil, nil, nil
	}
	out.template = encode(pod)
	return out
}
