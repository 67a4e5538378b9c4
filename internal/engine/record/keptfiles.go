package record

import (
	"cmp"
	"net/url"
	"path"
	"slices"
	"strings"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

// KeepsFiles reports whether any task of a spec has a file with keep.
func KeepsFiles(spec *v1alpha1.WorkflowSpec) bool {
	return dag.AnyTask(spec, func(t v1alpha1.Task) bool { return slices.ContainsFunc(t.Produces, isKeptInPoolStore) })
}

func isKeptInPoolStore(product v1alpha1.Product) bool { return product.Keep && product.To == "" }

// addKeptFiles adds the files whose export with keep has succeeded.
func addKeptFiles(spec *v1alpha1.WorkflowRecordSpec, run RunToRecord) {
	const bytesBesideTexts = 80
	size := 0
	for i := 0; run.Storage != nil && i < len(run.Status.Tasks); i++ {
		task := &run.Status.Tasks[i]
		for _, file := range ptr.Deref(task.Files, nil) {
			if file.Export == nil || file.Export.Phase != v1alpha1.TaskSucceeded || !run.keepsFile(task.Name, file.Name) {
				continue
			}
			relativePath := naming.KeptFilePath(spec.Workflow, task.Name, file.Name, file.Folder)
			location, found := run.Storage.LocationInNamespaceFolder(file.Store, relativePath)
			kept := v1alpha1.KeptFile{Task: task.Name, Name: file.Name, Store: file.Store, Bytes: file.Bytes, Folder: file.Folder, URL: keptFileDisplayURL(location, run.Workflow.Namespace, relativePath)}
			if size += bytesBesideTexts + len(kept.Task) + len(kept.Name) + len(kept.URL); size > maxKeptFileBytes || !found {
				markListAsIncomplete(spec, OmittedKeptFiles)
				continue
			}
			spec.KeptFiles = append(spec.KeptFiles, kept)
		}
	}
}

// keepsFile reports whether a task's exported file has keep, and not a URL of its own. Without a Graph, it goes by every task of the
// spec whose name is a part of this task's path.
func (run RunToRecord) keepsFile(task, file string) bool {
	keepsIt := func(spec *v1alpha1.Task) bool {
		return slices.ContainsFunc(spec.Produces, func(p v1alpha1.Product) bool { return p.Name == file && isKeptInPoolStore(p) })
	}
	if run.Graph != nil {
		if i, listed := run.Graph.Index(task); listed {
			return keepsIt(run.Graph.Tasks[i].Spec)
		}
	}
	return dag.AnyTask(run.Spec, func(t v1alpha1.Task) bool { return strings.Contains("."+task+".", "."+t.Name+".") && keepsIt(&t) })
}

// keptFileDisplayURL returns a kept file's URL for people. It leaves out the query, which may hold a token.
func keptFileDisplayURL(location runner.Location, namespace, relativePath string) string {
	u, err := url.Parse(location.URL)
	if err != nil || u.Scheme == "file" {
		return path.Join(runner.RootFolder, namespace, relativePath)
	}
	// The runner ignores the prefix on GCS.
	if prefix := u.Query().Get("prefix"); prefix != "" && u.Scheme != "gs" {
		u.Path = "/" + prefix + strings.TrimPrefix(u.Path, "/")
	}
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}

// OverwrittenBy returns the record of the last later run that has kept a file at the same URL, or nil. Kept files are named after
// their Workflow, so a run with a new runID, or a new Workflow of the same name, overwrites them.
func OverwrittenBy(record *v1alpha1.WorkflowRecord, file v1alpha1.KeptFile, others []v1alpha1.WorkflowRecord) (last *v1alpha1.WorkflowRecord) {
	for i := range others {
		other := &others[i]
		if cmp.Or(last, record).Spec.StartedAt.Before(&other.Spec.StartedAt) &&
			slices.ContainsFunc(other.Spec.KeptFiles, func(f v1alpha1.KeptFile) bool { return f.URL == file.URL && f.Store == file.Store }) {
			last = other
		}
	}
	return last
}
