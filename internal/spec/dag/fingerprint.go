package dag

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// Fingerprints returns each task's fingerprint.
func (d *DAG) Fingerprints() []string {
	fingerprints := make([]string, len(d.Tasks))
	for _, i := range d.Order() {
		parents := make([]string, len(d.Tasks[i].Inputs))
		for j, edge := range d.Tasks[i].Inputs {
			parents[j] = fingerprints[edge.From]
		}
		fingerprints[i] = d.Tasks[i].Fingerprint(d.RunID, parents)
	}
	return fingerprints
}

// Fingerprint returns a hash of runID, the task's name, its template, its command, args, env, script,
// outputs and files, and its parents' fingerprints, which it sorts.
//
// Fingerprints are stored, and a changed fingerprint makes a user's task run again. So the hash covers the JSON that the
// user wrote, in a fixed encoding, and never a Kubernetes type. A field that is added to the API must add nothing to the
// hash while it is unset.
func (t *Task) Fingerprint(runID string, parents []string) string {
	if template := t.Template; template.digest == "" {
		template.digest = digest{}.raw(&template.Spec.Pod).raw(template.Spec.OnA).raw(template.Spec.OnB).sum()
	}
	h := digest{}.list(runID, t.Spec.Name, t.Template.digest).list(t.Spec.Command...).list(t.Spec.Args...)
	for _, env := range t.Spec.Env {
		h = h.list(env.Name, env.Value).raw(env.ValueFrom)
	}
	if t.Spec.Script != "" {
		h = h.atom('S', t.Spec.Script)
	}
	// An output's default value is not hashed here, because it is part of the fingerprints of the tasks that read the
	// output.
	for _, output := range t.Spec.Outputs {
		if output.Value != nil {
			continue
		}
		h = h.head('O', 0).list(output.Name, output.Path, strconv.FormatBool(output.Format == v1alpha1.OutputJSON), strconv.FormatBool(output.Default != nil))
	}
	for _, product := range t.Spec.Produces {
		h = h.head('P', 0).list(product.Name, product.Path, product.To, strconv.FormatBool(product.Keep), strconv.FormatBool(product.Optional))
		if product.Pack {
			h = h.head('Z', 0)
		}
	}
	for _, consumption := range t.Spec.Consumes {
		h = h.head('C', 0).list(consumption.Path, consumption.SubPath, string(consumption.From.Raw))
		if consumption.Unpack || consumption.Mode != 0 {
			h = h.head('U', int(consumption.Mode)).list(strconv.FormatBool(consumption.Unpack))
		}
		if consumption.KeepInnerModes {
			h = h.head('K', 0)
		}
	}
	if t.Spec.Umask != nil {
		h = h.head('M', int(*t.Spec.Umask))
	}
	slices.Sort(parents)
	return h.list(parents...).sum()
}

// Hash returns a fingerprint of a list of strings.
func Hash(items ...string) string { return digest{}.list(items...).sum() }

// digest is the bytes that are hashed to make a fingerprint. Every item in it starts with its kind and its length, so
// different inputs never give the same bytes.
type digest []byte

func (h digest) sum() string {
	sum := sha256.Sum256(h)
	return hex.EncodeToString(sum[:8])
}

func (h digest) head(kind byte, length int) digest {
	return append(strconv.AppendInt(append(h, kind), int64(length), 10), ':')
}

func (h digest) atom(kind byte, s string) digest { return append(h.head(kind, len(s)), s...) }

func (h digest) list(items ...string) digest {
	h = h.head('l', len(items))
	for _, item := range items {
		h = h.atom('s', item)
	}
	return h
}

func (h digest) raw(raw *runtime.RawExtension) digest {
	if raw == nil {
		return h.value(nil)
	}
	tree, _ := strictjson.Parse(raw.Raw) // Build has parsed it before.
	return h.value(tree)
}

func (h digest) value(value any) digest {
	switch value := value.(type) {
	case map[string]any:
		h = h.head('m', len(value))
		for _, key := range slices.Sorted(maps.Keys(value)) {
			h = h.atom('s', key).value(value[key])
		}
		return h
	case []any:
		h = h.head('l', len(value))
		for _, item := range value {
			h = h.value(item)
		}
		return h
	case string:
		return h.atom('s', value)
	case json.Number:
		return h.atom('n', string(value))
	case bool:
		return h.atom('b', strconv.FormatBool(value))
	default:
		return h.head('0', 0)
	}
}
