package argo

import (
	"encoding/json"
	"maps"

	"k8s.io/apimachinery/pkg/util/strategicpatch"
)

// mergeKeys has the lists that a strategic merge combines item by item, each with the field that identifies an item. They
// are the lists of Argo's types, and of the Kubernetes types inside those. Any other list is replaced whole.
var mergeKeys = map[string]string{
	"templates": "name", "volumes": "name", "imagePullSecrets": "name", "initContainers": "name", "sidecars": "name", "parameters": "name",
	"artifacts": "name", "tasks": "name", "tolerations": "key", "hostAliases": "ip",
	"env": "name", "volumeMounts": "mountPath", "volumeDevices": "devicePath", "ports": "containerPort",
}

// argoStrategicMergeSchema tells package strategicpatch how to merge Argo's fields, so that Argo's Go types need not be imported.
type argoStrategicMergeSchema struct{}

func (s argoStrategicMergeSchema) Name() string { return "Argo" }

func (s argoStrategicMergeSchema) LookupPatchMetadataForStruct(string) (strategicpatch.LookupPatchMeta, strategicpatch.PatchMeta, error) {
	return s, strategicpatch.PatchMeta{}, nil
}

func (s argoStrategicMergeSchema) LookupPatchMetadataForSlice(field string) (_ strategicpatch.LookupPatchMeta, meta strategicpatch.PatchMeta, _ error) {
	if key := mergeKeys[field]; key != "" {
		meta.SetPatchStrategies([]string{"merge"})
		meta.SetPatchMergeKey(key)
	}
	return s, meta, nil
}

// strategicMerge returns the strategic merge of two objects, in which the second wins. Argo merges a Workflow with its
// workflowTemplateRef in this way, and a template with templateDefaults. Each field keeps the source position of the
// object that it came from.
func (im *importer) strategicMerge(base, override jsonObject) jsonObject {
	result := jsonObject{jsonWithPosition: override.jsonWithPosition, fields: maps.Clone(base.fields)}
	for key, value := range override.fields {
		old, inBoth := result.fields[key]
		// An empty value overrides nothing, because Argo's types omit empty fields.
		if raw := string(value.raw); inBoth && (raw == `""` || raw == "[]") {
			continue
		}
		if result.fields[key] = value; !inBoth || (value.raw[0] != '{' && value.raw[0] != '[') {
			continue
		}
		wrap := func(raw json.RawMessage) []byte { return encodeJSON(map[string]json.RawMessage{key: raw}) }
		if key == "container" || key == "script" {
			own := im.decodeObject(value)
			maps.DeleteFunc(own.fields, func(_ string, field jsonWithPosition) bool {
				return string(field.raw) == `""` || string(field.raw) == "[]"
			})
			value.raw = own.encode()
		}
		raw, err := strategicpatch.StrategicMergePatchUsingLookupPatchMeta(wrap(old.raw), wrap(value.raw), argoStrategicMergeSchema{})
		if err != nil {
			im.warnOfBehaviorChange(value, "Argo could not merge this with "+old.path+" either: "+err.Error())
			continue
		}
		value.raw = decode[map[string]json.RawMessage](im, jsonWithPosition{raw: raw, source: value.source})[key]
		if result.fields[key] = value; value.raw == nil {
			delete(result.fields, key)
		}
	}
	return result
}
