package dag

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// CacheSettings are those of a task that has cache.
type CacheSettings struct {
	// Definition is a SHA-256 of all that the task is. It leaves out the content of the files and URLs that the task reads.
	Definition [sha256.Size]byte
	// MaxAge is 0 if the task accepts a result of any age.
	MaxAge time.Duration
}

// Cache returns nil unless the task has cache.
func (t *Task) Cache() *CacheSettings {
	if t.Extras == nil {
		return nil
	}
	return t.Extras.Cache
}

// ConsumesURLs reports whether the task reads anything from outside its run.
func (t *Task) ConsumesURLs() bool {
	return slices.ContainsFunc(t.Consumes, func(c ConsumesEntry) bool { return c.URL != "" })
}

func (c *Checker) checkCache(task *Task) {
	spec, at := task.Spec.Cache, task.Path.Child("cache")
	if spec == nil || task.Template == nil {
		return
	}
	task.extras().Cache = &CacheSettings{Definition: task.hashDefinition(), MaxAge: c.parsePositiveDuration(spec.MaxAge, at.Child("maxAge"))}
}

// WarnOfWhatTheKeyMisses warns if a cached task reads its run's name, or its image can be replaced. It passes over an image with an
// expression, which the caller must have replaced by a text that isDummy recognises.
func (c *Checker) WarnOfWhatTheKeyMisses(task *Task, isDummy func(image string) bool) {
	if task.Cache() == nil || task.Spec.HTTP != nil {
		return
	}
	if bytes.Contains(hashInput{}.appendTemplate(task.Template.Spec).appendCommandAndResults(task.Spec), []byte(v1alpha1.EnvWorkflow)) {
		c.Warn(task.Path.Child("cache"), "the task reads "+v1alpha1.EnvWorkflow+", which is no part of the key, so it may be served another run's result; "+
			"if that matters, use ${{ workflow.name }}")
		return
	}
	for _, main := range task.Template.mainContainers() {
		if !strings.Contains(main.Image, "@") && !isDummy(main.Image) {
			c.Warn(task.Path.Child("cache"), fmt.Sprintf("the image %s has no digest, so a new image under that name would be served the old one's results; "+
				"write it as NAME@sha256:..., or change cache.version with each push", text.SingleLine(main.Image, 200)))
		}
	}
}

// hashDefinition returns CacheSettings.Definition. The cache stores keys that are made from it, so it must not change for a spec
// that an earlier release accepted.
func (t *Task) hashDefinition() [sha256.Size]byte {
	// Where a file is exported to is no part of the result. A task that takes a result exports it again.
	spec := *t.Spec
	spec.Produces = slices.Clone(spec.Produces)
	for i, product := range spec.Produces {
		spec.Produces[i] = v1alpha1.Product{Name: product.Name, Path: product.Path, Optional: product.Optional}
	}
	h := hashInput{}.appendTemplate(t.Template.Spec).appendCommandAndResults(&spec).appendImageRequestAndObject(t.Spec)
	h = h.appendHeader('M', int(ptr.Deref(t.Spec.Umask, -1)))
	for _, input := range t.Consumes {
		h = h.appendHeader('C', len(input.Files)).appendStrings(input.Path, input.SubPath, input.URL, ptr.Deref(input.Text, ""),
			fmt.Sprint(input.Text != nil, input.Unpack, input.Mode, input.KeepInnerModes, input.Optional))
		for _, file := range input.Files {
			h = h.appendStrings(file.Under)
		}
	}
	// Tasks that are written alike do different work if they read their own name.
	if bytes.Contains(h, []byte(v1alpha1.EnvTask)) || bytes.Contains(h, []byte(v1alpha1.LabelTask)) {
		h = h.appendScalar('N', t.Name)
	}
	return sha256.Sum256(h)
}
