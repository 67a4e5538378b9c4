package dag

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/internal/strictjson"
)

// Fingerprints returns each task's fingerprint: a hash of runID, its name, its template, its
// command, args and env, and its parents' fingerprints.
//
// Fingerprints are stored, and a change to one reruns users' tasks. So they hash the JSON that the
// user wrote, in an encoding of their own, and never a Kubernetes type. A field added to the API
// must add nothing to the hash while it is unset.
func (d *DAG) Fingerprints() []string {
	templates := map[*Template]string{}
	prints := make([]string, len(d.Tasks))
	for _, i := range d.Order() {
		task := &d.Tasks[i]
		if _, done := templates[task.Template]; !done {
			spec := task.Template.Spec
			templates[task.Template] = digest{}.raw(&spec.Pod).raw(spec.OnA).raw(spec.OnB).sum()
		}
		h := digest{}.list(d.runID, task.Spec.Name, templates[task.Template]).list(task.Spec.Command...).list(task.Spec.Args...)
		for _, env := range task.Spec.Env {
			h = h.list(env.Name, env.Value).raw(env.ValueFrom)
		}
		parents := make([]string, len(task.Inputs))
		for j, edge := range task.Inputs {
			parents[j] = prints[edge.From]
		}
		slices.Sort(parents)
		prints[i] = h.list(parents...).sum()
	}
	return prints
}

// digest is an unambiguous encoding: every item starts with its kind and length.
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
