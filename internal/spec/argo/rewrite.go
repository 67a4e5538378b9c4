package argo

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/sets"
)

// Some of Argo's fields have no counterpart in Duopool, but can be said in plain Kubernetes. This file rewrites them within the Argo
// template, before that is translated.

// appendToList appends items to a list in an object.
func (im *importer) appendToList(o jsonObject, key string, items ...json.RawMessage) {
	o.set(key, encodeJSON(append(decode[[]json.RawMessage](im, o.fieldAt(key)), items...)))
}

var mayUseLoopback = regexp.MustCompile(`localhost|127\.0\.0\.1|0\.0\.0\.0|"ports"`)

// rewriteContainerSet turns a containerSet into a container, with the containers before it as init containers.
func (im *importer) rewriteContainerSet(t *argoTemplate) {
	if t.kind != "containerSet" {
		return
	}
	set := im.decodeObject(t.fields.pop("containerSet"))
	mounts, waiting := decode[[]json.RawMessage](im, set.pop("volumeMounts")), im.decodeList(set.pop("containers"))
	var ordered []jsonObject
	var names []string
	for len(waiting) > 0 {
		// The container named main gives the outputs, so it runs as late as it can.
		slices.SortStableFunc(waiting, func(a, b jsonWithPosition) int { return im.countIfMain(a) - im.countIfMain(b) })
		isReady := func(c jsonWithPosition) bool {
			return sets.New(names...).HasAll(decode[[]string](im, im.decodeObject(c).fieldAt("dependencies"))...)
		}
		i := slices.IndexFunc(waiting, isReady)
		if i < 0 {
			im.fail(waiting[0], "its dependencies form a cycle, or name no container")
			break
		}
		next := im.decodeObject(waiting[i])
		if waiting = slices.Delete(waiting, i, i+1); slices.ContainsFunc(waiting, isReady) {
			im.warnOfDifferenceFromArgo(next.jsonWithPosition, "the containers run one after another here, so they cannot talk to each other")
			im.unfaithful = im.unfaithful || mayUseLoopback.Match(set.raw)
		}
		if next.pop("dependencies"); len(mounts) > 0 {
			im.appendToList(next, "volumeMounts", mounts...)
		}
		ordered, names = append(ordered, next), append(names, unquotedJSONText(next.fieldAt("name").raw))
	}
	if len(ordered) == 0 {
		t.kind = ""
		return
	}
	last := len(ordered) - 1
	if i := slices.Index(names, "main"); i >= 0 && i < last {
		ordered[i].set("name", encodeJSON("first-main"))
		im.warnOfBehaviorChange(ordered[i].jsonWithPosition, "the last container is the main one here, and gives the outputs")
	}
	for _, container := range ordered[:last] {
		im.appendToList(t.fields, "initContainers", container.encode())
	}
	main := ordered[last].jsonWithPosition
	main.raw = ordered[last].encode()
	t.kind, t.fields.fields["container"] = "container", main
	im.reportUnusedFields(set)
}

func (im *importer) countIfMain(container jsonWithPosition) int {
	if unquotedJSONText(im.decodeObject(container).fieldAt("name").raw) == "main" {
		return 1
	}
	return 0
}

const (
	gitImage = "alpine/git:2.49.1"
	// gitScript reads all that the user has given from variables, so none of it can run as code.
	gitScript = `set -e; umask 0; export HOME=/tmp
git config --global safe.directory '*'
git config --global credential.helper '!f() { echo "username=$GIT_USER"; echo "password=$GIT_PASSWORD"; }; f'
git clone ${BRANCH:+--branch "$BRANCH"} ${DEPTH:+--depth "$DEPTH" --no-single-branch} -- "$REPO" /checkout
cd /checkout
[ -z "$REVISION" ] || git checkout --quiet --end-of-options "$REVISION" || { git fetch origin -- "$REVISION"; git checkout --quiet FETCH_HEAD; }
[ "$NO_SUBMODULES" = true ] || git submodule update --init --recursive`
)

// rewriteGitInputs turns each input artifact that is a Git repository into an init container that clones it onto a volume.
func (im *importer) rewriteGitInputs(t *argoTemplate) {
	if t.kind != "container" && t.kind != "script" {
		return
	}
	clones := 0
	t.artifacts = slices.DeleteFunc(t.artifacts, func(artifact jsonObject) bool {
		git := im.decodeObject(artifact.fieldAt("git"))
		if git.raw == nil || !artifact.has("path") {
			return false
		}
		clones++
		name, main := "git-"+strconv.Itoa(clones), im.decodeObject(t.fields.fieldAt(t.kind))
		clone := corev1.Container{Name: name, Image: gitImage, Command: []string{"sh", "-c", gitScript}, VolumeMounts: []corev1.VolumeMount{{Name: name, MountPath: "/checkout"}}}
		for _, v := range [][2]string{{"REPO", "repo"}, {"REVISION", "revision"}, {"BRANCH", "branch"}, {"DEPTH", "depth"}, {"NO_SUBMODULES", "disableSubmodules"}, {"GIT_SSL_NO_VERIFY", "insecureSkipTLS"}} {
			if value := unquotedJSONText(git.pop(v[1]).raw); value != "" && value != "false" {
				clone.Env = append(clone.Env, corev1.EnvVar{Name: v[0], Value: value})
			}
		}
		for _, v := range [][2]string{{"GIT_USER", "usernameSecret"}, {"GIT_PASSWORD", "passwordSecret"}} {
			if git.has(v[1]) {
				clone.Env = append(clone.Env, corev1.EnvVar{Name: v[0], ValueFrom: &corev1.EnvVarSource{SecretKeyRef: new(popAndDecode[corev1.SecretKeySelector](im, git, v[1]))}})
			}
		}
		git.pop("singleBranch")
		im.reportUnusedFields(git)
		im.warnOfDifferenceFromArgo(git.jsonWithPosition, "becomes an init container that clones it, from "+gitImage)

		t.fields.set("initContainers", encodeJSON(slices.Insert(decode[[]json.RawMessage](im, t.fields.fieldAt("initContainers")), 0, encodeJSON(clone))))
		im.appendToList(t.fields, "volumes", encodeJSON(corev1.Volume{Name: name, VolumeSource: corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{}}}))
		im.appendToList(main, "volumeMounts", encodeJSON(corev1.VolumeMount{Name: name, MountPath: unquotedJSONText(artifact.fieldAt("path").raw)}))
		t.fields.set(t.kind, main.encode())
		t.clonedArtifacts = append(t.clonedArtifacts, artifact)
		return true
	})
}
