package argo

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/manifest"
)

// translateSynchronization translates Argo's mutexes and semaphores, in the form of any version.
func (s *variableScope) translateSynchronization(synchronization jsonWithPosition) (locks []v1alpha1.Lock) {
	o := s.decodeObject(synchronization)
	oneOrMany := func(one, many string) []jsonWithPosition {
		return slices.DeleteFunc(append(s.decodeList(o.pop(many)), o.pop(one)), func(item jsonWithPosition) bool { return item.raw == nil })
	}
	for _, item := range oneOrMany("mutex", "mutexes") {
		mutex := s.decodeObject(item)
		name := s.translateTagsInField(mutex.pop("name")).String()
		locks = append(locks, v1alpha1.Lock{Name: s.translateReachOfLock(mutex) + name})
	}
	for _, item := range oneOrMany("semaphore", "semaphores") {
		locks = append(locks, s.translateSemaphore(s.decodeObject(item)))
	}
	s.reportUnusedFields(o)
	return locks
}

func (s *variableScope) translateSemaphore(semaphore jsonObject) (lock v1alpha1.Lock) {
	ref, limit := s.decodeObject(semaphore.pop("configMapKeyRef")), ""
	if ref.raw == nil {
		lock.Name = "database/" + s.translateTagsInField(s.decodeObject(semaphore.fieldAt("database")).fieldAt("key")).String()
	} else {
		lock.Name = s.translateTagsInField(ref.fieldAt("name")).String() + "/" + s.translateTagsInField(ref.fieldAt("key")).String()
		limit = s.opts.configMapValues[lock.Name]
	}
	if slots, err := strconv.ParseInt(strings.TrimSpace(limit), 10, 32); err == nil && slots > 0 {
		lock.Slots = v1alpha1.PositiveInt(slots)
	} else {
		s.warnOfDifferenceFromArgo(semaphore.jsonWithPosition, "its limit is not in the input, so the lock has one slot; set its slots, or give the ConfigMap's file too")
	}
	lock.Name = s.translateReachOfLock(semaphore) + lock.Name
	return lock
}

// translateReachOfLock returns what goes before the name of a lock, so that locks of two namespaces stay two.
func (s *variableScope) translateReachOfLock(lock jsonObject) (prefix string) {
	if database := lock.pop("database"); database.raw != nil && string(database.raw) != "false" {
		s.warnOfDifferenceFromArgo(database, "a lock holds within one namespace here, and not across the clusters that share a database")
	}
	if namespace := lock.pop("namespace"); namespace.raw != nil {
		s.warnOfDifferenceFromArgo(namespace, "a lock holds within one namespace here, so run all its users in the same one, and give it the same name in each")
		if other := unquotedJSONText(namespace.raw); other != "" && other != s.source.metadata.Namespace && !anyTag.MatchString(other) {
			prefix = other + "/"
		}
	}
	s.reportUnusedFields(lock)
	return prefix
}

// configMapValuesIn returns the data of the ConfigMaps among some documents, by NAME/KEY.
func configMapValuesIn(docs []*manifest.Document) map[string]string {
	values := map[string]string{}
	for _, doc := range docs {
		var object struct {
			Kind     string                     `json:"kind"`
			Metadata struct{ Name string }      `json:"metadata"`
			Data     map[string]json.RawMessage `json:"data"`
		}
		if raw, _ := doc.JSON(); json.Unmarshal(raw, &object) == nil && object.Kind == "ConfigMap" {
			for key, value := range object.Data {
				values[object.Metadata.Name+"/"+key] = unquotedJSONText(value)
			}
		}
	}
	return values
}
