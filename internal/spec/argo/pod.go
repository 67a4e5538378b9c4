package argo

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// podFields are the fields of a pod's spec that Argo takes from a template, or else from the
// Workflow, under the same name.
var podFields = []string{
	"affinity", "automountServiceAccountToken", "dnsConfig", "dnsPolicy", "hostAliases", "hostNetwork", "imagePullSecrets",
	"nodeSelector", "podResources", "priorityClassName", "resourceClaims", "schedulerName", "securityContext", "serviceAccountName", "tolerations",
}

// podBuilder is a template's pod, with Argo's {{tags}} still in it. Its spec and containers are kept as JSON and not as Go types,
// because a podSpecPatch can put a {{tag}} where a number belongs.
type podBuilder struct {
	*importer
	metadata  metav1.ObjectMeta
	unpatched corev1.PodSpec
	// spec is the pod's spec without its containers. main is the main container, and the remaining fields hold the other
	// containers.
	spec, main   jsonObject
	init, others []jsonObject
	script       jsonWithPosition
	// sources are the fields of the Argo manifests that the pod was made from. They give warnings their line numbers.
	sources []jsonWithPosition
}

// buildPod builds a template's pod as Argo's workflow/controller/workflowpod.go does.
func (b *resolvedTemplateCall) buildPod(templateFields jsonObject, s *variableScope) *podBuilder {
	p := &podBuilder{importer: b.importer, sources: slices.Concat(slices.Collect(maps.Values(templateFields.fields)), b.defaults.volumes, []jsonWithPosition{b.defaults.patch, b.defaults.metadata})}
	slices.SortFunc(p.sources, func(x, y jsonWithPosition) int { return strings.Compare(x.path, y.path) })
	spec := jsonObject{templateFields.jsonWithPosition, map[string]jsonWithPosition{}}
	p.spec = spec
	for _, key := range podFields {
		candidates := []jsonWithPosition{b.defaults.fields[key], templateFields.pop(key)}
		// The calling dag or steps template takes precedence over the Workflow, as in Argo's addSchedulingConstraints.
		if around := b.caller.template; around != nil && slices.Contains([]string{"nodeSelector", "affinity", "tolerations"}, key) {
			candidates = slices.Insert(candidates, 1, around.fields.fieldAt(key))
		}
		for _, value := range candidates {
			if raw := string(value.raw); raw == "" || raw == `""` || raw == "[]" || (raw == "{}" && key == "nodeSelector") {
				continue
			}
			if p.sources = append(p.sources, value); key == "hostAliases" && spec.has(key) {
				value.raw = encodeJSON(slices.Concat(decode[[]json.RawMessage](b.importer, spec.fieldAt(key)), decode[[]json.RawMessage](b.importer, value)))
			}
			spec.fields[key] = value
		}
	}
	if resources := spec.pop("podResources"); resources.raw != nil {
		spec.fields["resources"] = resources
	}
	p.unpatched = decodeKubernetesType[corev1.PodSpec](b.importer, jsonWithPosition{raw: spec.encode(), source: templateFields.source, path: templateFields.path})
	for _, value := range []jsonWithPosition{b.defaults.metadata, templateFields.pop("metadata")} {
		meta := decode[argoObjectMetadata](b.importer, value)
		p.metadata.Labels, p.metadata.Annotations = mergeMaps(p.metadata.Labels, meta.Labels), mergeMaps(p.metadata.Annotations, meta.Annotations)
	}
	container := b.decodeObject(templateFields.pop(b.template.kind))
	p.script = container.pop("source")
	container.raw = container.encode()
	main := decodeKubernetesType[corev1.Container](b.importer, container.jsonWithPosition)
	main.Name = "main"
	p.unpatched.Containers = append([]corev1.Container{main}, p.readExtraContainers(templateFields.pop("sidecars"), main)...)
	p.unpatched.InitContainers = p.readExtraContainers(templateFields.pop("initContainers"), main)
	p.addMountedVolumes(slices.Concat(b.decodeList(templateFields.pop("volumes")), b.defaults.volumes), s)
	p.addArgoEnvVars(templateFields.fieldAt("podSpecPatch"))

	patched := jsonWithPosition{raw: encodeJSON(p.unpatched), source: templateFields.source, path: templateFields.path}
	for _, patch := range []jsonWithPosition{b.defaults.patch, templateFields.pop("podSpecPatch")} {
		patched.raw = s.applyPodSpecPatch(patched.raw, patch)
	}
	p.takeContainersFromPodSpec(b.decodeObject(patched))
	return p
}

// decodeKubernetesType decodes a Kubernetes type. Unknown fields are dropped, as Argo drops them.
func decodeKubernetesType[T any](im *importer, value jsonWithPosition) T {
	decoded, errs := strictjson.Decode[T](value.raw, nil)
	wantsText := func(err *field.Error) bool { return strings.HasPrefix(err.Detail, "must be a string") }
	if slices.ContainsFunc(errs, wantsText) {
		if lenient, ok := decodeWithScalarsAsText[T](value.raw); ok {
			decoded, errs = lenient, slices.DeleteFunc(errs, wantsText)
		}
	}
	for _, err := range errs {
		at := jsonWithPosition{source: value.source, path: value.path + "." + err.Field}
		if strings.HasPrefix(err.Detail, "unknown field") {
			im.warnOfDifferenceFromArgo(at, "is left out, as under Argo: "+err.Detail)
		} else {
			im.warnOfBehaviorChange(at, err.Detail)
		}
	}
	return decoded
}

// readExtraContainers reads sidecars or init containers.
func (p *podBuilder) readExtraContainers(list jsonWithPosition, main corev1.Container) []corev1.Container {
	var containers []corev1.Container
	for _, item := range p.decodeList(list) {
		o := p.decodeObject(item)
		mirror := popAndDecode[bool](p.importer, o, "mirrorVolumeMounts")
		o.raw = o.encode()
		c := decodeKubernetesType[corev1.Container](p.importer, o.jsonWithPosition)
		for _, mount := range main.VolumeMounts {
			if mirror && !slices.ContainsFunc(c.VolumeMounts, func(own corev1.VolumeMount) bool { return own.MountPath == mount.MountPath }) {
				c.VolumeMounts = append(c.VolumeMounts, mount)
			}
		}
		containers = append(containers, c)
	}
	return containers
}

// addMountedVolumes gives a pod only the volumes that it mounts. It looks for each in the template, then in the Workflow,
// and then among the Workflow's claims.
func (p *podBuilder) addMountedVolumes(volumes []jsonWithPosition, s *variableScope) {
	spec, used := &p.unpatched, map[string]bool{}
	nameOf := func(name string) string {
		if constant, err := s.resolveTagsToConstant(name); err == nil {
			return constant
		}
		return name
	}
	for _, c := range slices.Concat(spec.Containers, spec.InitContainers) {
		for i := range c.VolumeMounts {
			c.VolumeMounts[i].Name = nameOf(c.VolumeMounts[i].Name)
			used[c.VolumeMounts[i].Name] = true
		}
		for _, device := range c.VolumeDevices {
			used[device.Name] = true
		}
	}
	isClaim := func(name string) bool {
		return slices.ContainsFunc(p.out.VolumeClaims, func(claim v1alpha1.VolumeClaim) bool { return claim.Name == name })
	}
	for _, item := range volumes {
		name := unquotedJSONText(p.decodeObject(item).fieldAt("name").raw)
		if p.spendImportWorkBudget(1 + len(item.raw)/bytesPerWork); len(used) == 0 || !used[nameOf(name)] {
			continue
		}
		volume := decodeKubernetesType[corev1.Volume](p.importer, item)
		volume.Name = nameOf(name)
		if claim := volume.PersistentVolumeClaim; claim != nil && isClaim(claim.ClaimName) {
			p.warnOfBehaviorChange(item, "this claim has the name of one of volumeClaimTemplates, which Duopool would mount in its place; rename that one")
		} else if claim != nil && isClaim(strings.TrimPrefix(claim.ClaimName, "{{workflow.name}}-")) {
			claim.ClaimName = strings.TrimPrefix(claim.ClaimName, "{{workflow.name}}-")
		}
		delete(used, volume.Name)
		spec.Volumes = append(spec.Volumes, volume)
	}
	for _, name := range slices.Sorted(maps.Keys(used)) {
		if !isClaim(name) {
			p.warnOfBehaviorChange(p.findArgoFieldContaining(name), fmt.Sprintf("no volume is named %q; Argo takes them from the template and from the Workflow that runs, not from a library", name))
		}
	}
}

var (
	argoVariable = regexp.MustCompile(`\bARGO_(NODE_ID|POD_NAME|POD_UID|WORKFLOW_NAME|WORKFLOW_UID|CONTAINER_NAME|PROGRESS_FILE|TEMPLATE|DEADLINE|INCLUDE_SCRIPT_OUTPUT)\b`)
	// argoInternals matches the labels and folders that only Argo's own pods have. The one label that Duopool has an
	// equivalent for is matched by argoLabel, and is removed from the text before this pattern is applied.
	argoInternals = regexp.MustCompile(`\[.{1,2}workflows\.argoproj\.io/[-\w]+|/var/run/argo\b|/argo/staging|/mainctrfs|\.duopool/bin`)
	argoLabel     = regexp.MustCompile(`workflows\.argoproj\.io/workflow($|[^-\w])`)
)

// addArgoEnvVars sets each of Argo's environment variables that the pod mentions.
func (p *podBuilder) addArgoEnvVars(patch jsonWithPosition) {
	text := slices.Concat(encodeJSON(p.unpatched), p.script.raw, patch.raw, p.defaults.patch.raw)
	text = argoLabel.ReplaceAll(text, []byte("$1"))
	for _, found := range argoInternals.FindAll(text, -1) {
		name := strings.TrimLeft(string(found), `['"\`)
		p.warnOfBehaviorChange(p.findArgoFieldContaining(name), name+" is part of Argo's own pods, and Duopool's have none")
	}
	for _, found := range argoVariable.FindAll(text, -1) {
		env := corev1.EnvVar{Name: string(found), Value: map[string]string{
			"ARGO_NODE_ID": podNameTag, "ARGO_POD_NAME": podNameTag, "ARGO_WORKFLOW_NAME": "{{workflow.name}}", "ARGO_WORKFLOW_UID": "{{workflow.uid}}", "ARGO_PROGRESS_FILE": "/dev/null",
		}[string(found)]}
		for _, list := range [][]corev1.Container{p.unpatched.Containers, p.unpatched.InitContainers} {
			for i := range list {
				switch own := env; {
				case slices.ContainsFunc(list[i].Env, func(e corev1.EnvVar) bool { return e.Name == env.Name }):
				case env.Name == "ARGO_POD_UID":
					list[i].Env = append(list[i].Env, corev1.EnvVar{Name: env.Name, ValueFrom: &corev1.EnvVarSource{FieldRef: &corev1.ObjectFieldSelector{FieldPath: "metadata.uid"}}})
				case env.Name == "ARGO_CONTAINER_NAME":
					own.Value = list[i].Name
					fallthrough
				case env.Value != "":
					list[i].Env = append(list[i].Env, own)
				default:
					p.warnOfBehaviorChange(p.findArgoFieldContaining(env.Name), "Argo sets "+env.Name+", and Duopool has nothing like it")
				}
			}
		}
	}
}

var (
	tagToken      = regexp.MustCompile(`ArgoTag(\d+)End`)
	tagTokenAsKey = regexp.MustCompile(`ArgoTag\d+End[^"]*":`)
	// tagTokenAsCollection matches an Argo {{tag}} in a podSpecPatch that stands for a whole list or object which the patch would
	// have to merge. By then each tag has been replaced by a token such as ArgoTag0End.
	tagTokenAsCollection = regexp.MustCompile(`"(containers|initContainers|env|resources|limits|requests|volumes|volumeMounts)":"ArgoTag`)
)

// applyPodSpecPatch applies a podSpecPatch to a pod's spec. Argo substitutes {{tags}} before it parses the patch. Here a tag that is
// a value or a key in the patch stays an expression, and the value of any other tag must be known before the run.
func (s *variableScope) applyPodSpecPatch(spec json.RawMessage, patch jsonWithPosition) json.RawMessage {
	text := unquotedJSONText(patch.raw)
	if strings.TrimSpace(text) == "" {
		return spec
	}
	var tags []string
	raw, err := yaml.YAMLToJSON([]byte(anyTag.ReplaceAllStringFunc(text, func(tag string) string {
		if name := strings.TrimSpace(tag[2 : len(tag)-2]); !argoName.MatchString(name) && !strings.HasPrefix(name, "=") {
			return tag
		}
		tags = append(tags, tag)
		return fmt.Sprintf("ArgoTag%dEnd", len(tags)-1)
	})))
	if needsValues := err != nil || raw[0] != '{' || tagTokenAsCollection.Match(raw); len(tags) > 0 && (needsValues || tagTokenAsKey.Match(raw)) {
		switch constant, unknown := s.resolveTagsToConstant(text); {
		case unknown == nil:
			raw, err = yaml.YAMLToJSON([]byte(constant))
		case needsValues:
			s.warnOfErrorAsBehaviorChange(patch, unknown)
			return spec
		}
	}
	if err == nil && string(raw) == "null" {
		return spec
	}
	for _, mistake := range strictjson.CheckPatch[corev1.PodSpec](raw, nil) {
		if err == nil && !tagToken.MatchString(mistake.Error()) {
			err = mistake
		}
	}
	if err == nil {
		raw, err = dag.StrategicMergePatch(spec, raw, corev1.PodSpec{})
	}
	if err != nil {
		s.warnOfBehaviorChange(patch, "could not be applied: "+err.Error())
		return spec
	}
	return replaceJSONStrings(raw, func(text string, _ bool) string {
		return tagToken.ReplaceAllStringFunc(text, func(found string) string {
			if i, _ := strconv.Atoi(tagToken.FindStringSubmatch(found)[1]); i < len(tags) {
				return tags[i]
			}
			return found
		})
	})
}

// takeContainersFromPodSpec moves the containers out of the spec, and drops Argo's own containers, which a patch may have named.
func (p *podBuilder) takeContainersFromPodSpec(spec jsonObject) {
	p.spec, p.main = spec, jsonObject{fields: map[string]jsonWithPosition{}}
	for _, list := range []string{"initContainers", "containers"} {
		for _, item := range p.decodeList(spec.pop(list)) {
			switch c, name := p.decodeObject(item), unquotedJSONText(p.decodeObject(item).fieldAt("name").raw); {
			case list == "containers" && name == "main":
				p.main = c
			case !c.has("image") && slices.Contains([]string{"init", "wait", "supervisor"}, name):
				p.warnOfDifferenceFromArgo(p.findArgoFieldContaining(name), "the patch of Argo's own container "+name+" is left out")
			case list == "initContainers":
				p.init = append(p.init, c)
			default:
				p.others = append(p.others, c)
			}
		}
	}
}

// findArgoFieldContaining returns the field of the Argo manifests that a piece of the pod's text came from, so that a warning can give
// its line.
func (p *podBuilder) findArgoFieldContaining(text string) jsonWithPosition {
	for _, source := range p.sources {
		if first, _, _ := strings.Cut(text, "\n"); source.raw != nil && bytes.Contains(encodeJSON(source.raw), bytes.Trim(encodeJSON(first), `"`)) {
			return source
		}
	}
	return p.spec.jsonWithPosition
}

// toTemplateJSON returns the pod as JSON for a Duopool template, with Argo's {{tags}} translated into expressions.
func (p *podBuilder) toTemplateJSON(s *variableScope) json.RawMessage {
	computed := p.extractMapsWithComputedKeys(s)
	var init []json.RawMessage
	for i, c := range slices.Concat(p.init, p.others) {
		// Sidecars become init containers that restart, so that the kubelet stops them and the pod keeps their logs.
		if i >= len(p.init) {
			c.set("restartPolicy", encodeJSON(corev1.ContainerRestartPolicyAlways))
		}
		init = append(init, c.encode())
	}
	spec := p.spec.clone()
	if spec.set("containers", encodeJSON([]json.RawMessage{p.main.encode()})); init != nil {
		spec.set("initContainers", encodeJSON(init))
	}
	spec.pop("restartPolicy")
	raw := encodeJSON(map[string]json.RawMessage{"metadata": encodeJSON(p.metadata), "spec": spec.encode()})
	return replaceJSONStrings(raw, func(text string, isKey bool) string {
		if whole, isComputed := computed[text]; isComputed {
			return whole.asManifestExpression()
		}
		own := argoLabel.ReplaceAllString(text, v1alpha1.LabelWorkflow+"$1")
		if isKey {
			constant, err := s.resolveTagsToConstant(own)
			p.warnOfErrorAtFieldContaining(text, err)
			return constant
		}
		w, err := s.translateTags(own)
		p.warnOfErrorAtFieldContaining(text, err)
		return w.String()
	})
}

// extractMapsWithComputedKeys finds each nodeSelector, and each map of resources, that has a key which is known only at run time. It
// replaces the map with a marker string, and returns, for each marker, an expression that builds the map.
func (p *podBuilder) extractMapsWithComputedKeys(s *variableScope) map[string]celExpr {
	computed := map[string]celExpr{}
	take := func(holder jsonObject, key string) {
		entries := p.decodeObject(holder.fieldAt(key)).fields
		names := slices.Sorted(maps.Keys(entries))
		if !slices.ContainsFunc(names, func(name string) bool { _, err := s.resolveTagsToConstant(name); return err != nil }) {
			return
		}
		var pairs []celExpr
		for _, name := range names {
			own, err := s.translateTags(name)
			p.warnOfErrorAtFieldContaining(name, err)
			pairs = append(pairs, own.toCEL(), s.translateTagsInField(entries[name]).toCEL())
		}
		standIn := fmt.Sprintf("ArgoMap%dEnd", len(computed))
		computed[standIn] = mapLiteral(pairs...)
		holder.set(key, encodeJSON(standIn))
	}
	take(p.spec, "nodeSelector")
	for _, c := range slices.Concat(p.init, p.others, []jsonObject{p.main}) {
		if resources := p.decodeObject(c.fieldAt("resources")); len(resources.fields) > 0 {
			take(resources, "limits")
			take(resources, "requests")
			c.set("resources", resources.encode())
		}
	}
	return computed
}

func (p *podBuilder) warnOfErrorAtFieldContaining(text string, err error) {
	if err != nil {
		p.warnOfErrorAsBehaviorChange(p.findArgoFieldContaining(cmp.Or(anyTag.FindString(text), text)), err)
	}
}
