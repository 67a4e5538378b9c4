package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
)

// Store is where a pool's tasks keep their files. It has either url or volume.
type Store struct {
	// url is a bucket, or a folder in one: s3://, gs:// or azblob://, with the query parameters of
	// gocloud.dev, such as endpoint and region.
	// +optional
	URL string `json:"url,omitempty"`

	// secretName is a Secret in the Workflow's namespace with the credentials for url. Without one,
	// pods use their own identity.
	// +optional
	SecretName string `json:"secretName,omitempty"`

	// volume is any pod volume source that all the pool's nodes can mount, such as nfs.
	// +optional
	// +kubebuilder:pruning:PreserveUnknownFields
	Volume *runtime.RawExtension `json:"volume,omitempty"`
}

// Product is a file or a folder that a task leaves for others.
type Product struct {
	// name is what expressions call it, as tasks.TASK.files.NAME.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=63
	Name string `json:"name"`

	// path is where it is in the main container when the task ends. If it ends in a slash, an empty
	// folder that any user may write is made there.
	// +kubebuilder:validation:MinLength=1
	Path string `json:"path"`

	// optional lets the task succeed without it. Its value is then null.
	// +optional
	Optional bool `json:"optional,omitempty"`

	// to also exports it, as plain objects, to an s3://, gs:// or azblob:// URL. A folder becomes an
	// archive if the URL ends in .tar, .tar.gz or .tgz.
	// +optional
	To string `json:"to,omitempty"`

	// secretName has the credentials for to. The default is the store's, if it is on the same server.
	// +optional
	SecretName string `json:"secretName,omitempty"`

	// secretKeys says which of that Secret's keys to use for the usual ones, as in AWS_ACCESS_KEY_ID: accessKey.
	// +optional
	SecretKeys map[string]string `json:"secretKeys,omitempty"`

	// pack exports it to to as a gzipped tar archive whose one top entry has the last name in path.
	// +optional
	Pack bool `json:"pack,omitempty"`

	// keep exports it to the store's own folder kept, where it outlives the Workflow.
	// +optional
	Keep bool `json:"keep,omitempty"`
}

// Consumption is a file or a folder that a task needs.
type Consumption struct {
	// from is a task's file, such as ${{ tasks.split.files.parts }}, a list of those, or an s3://,
	// gs://, azblob://, https:// or http:// URL. After text: it is the file's content.
	From Value `json:"from"`

	// subPath takes only this file or folder of from.
	// +optional
	SubPath string `json:"subPath,omitempty"`

	// path is where the main container finds it.
	// +kubebuilder:validation:MinLength=1
	Path string `json:"path"`

	// optional lets the task run without it. Nothing, or an empty folder, is then at path.
	// +optional
	Optional bool `json:"optional,omitempty"`

	// secretName has the credentials for a URL. The default is the store's, if it is on the same server.
	// +optional
	SecretName string `json:"secretName,omitempty"`

	// secretKeys says which of that Secret's keys to use for the usual ones, as in AWS_ACCESS_KEY_ID: accessKey.
	// +optional
	SecretKeys map[string]string `json:"secretKeys,omitempty"`

	// unpack extracts what a URL gives if that is a gzipped tar archive. An archive with one top entry becomes that entry.
	// +optional
	Unpack bool `json:"unpack,omitempty"`

	// mode sets the permissions of all that is fetched, as in 0755.
	// +optional
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=511
	Mode int32 `json:"mode,omitempty"`

	// keepInnerModes gives mode only to what is at path, and not to what a folder there holds.
	// +optional
	KeepInnerModes bool `json:"keepInnerModes,omitempty"`
}

// VolumeClaim is a PersistentVolumeClaim that is made for a Workflow.
type VolumeClaim struct {
	// name is what templates mount it by.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=63
	Name string `json:"name"`

	// spec is a PersistentVolumeClaimSpec.
	// +kubebuilder:pruning:PreserveUnknownFields
	Spec runtime.RawExtension `json:"spec"`

	// keep lets the claim outlive the Workflow.
	// +optional
	Keep bool `json:"keep,omitempty"`
}

// Files are what a task has stored.
//
// +listType=atomic
type Files []FileStatus

// FileStatus is one of a task's files or folders.
type FileStatus struct {
	// name is its name in produces.
	Name string `json:"name"`

	// bytes is the size of its contents.
	Bytes int64 `json:"bytes"`

	// count is the number of files, folders and links that it is made of.
	Count int64 `json:"count"`

	// folder tells a folder from a file.
	// +optional
	Folder bool `json:"folder,omitempty"`

	// checksum vouches for all of it.
	Checksum string `json:"checksum"`

	// store identifies the store that it was written to.
	Store string `json:"store"`

	// transfer is its copy to the other pool's store, once a task there needs it.
	// +optional
	Transfer *Transfer `json:"transfer,omitempty"`

	// export is its copy to the place that to or keep names.
	// +optional
	Export *Transfer `json:"export,omitempty"`
}

// Transfer is the copy of a file by a pod on pool A.
type Transfer struct {
	// phase is Waiting (no pod yet), Pending, Running, Succeeded or Failed.
	Phase TaskPhase `json:"phase"`

	// store identifies the store that it goes to. It is empty for an export.
	// +optional
	Store string `json:"store,omitempty"`

	// attempt is the number of its latest pod, from 1.
	// +optional
	Attempt int32 `json:"attempt,omitempty"`

	// disruptions counts its pods that were lost.
	// +optional
	Disruptions int32 `json:"disruptions,omitempty"`

	// startedAt is when its latest pod was first seen.
	// +optional
	StartedAt *metav1.MicroTime `json:"startedAt,omitempty"`

	// finishedAt is when that pod ended.
	// +optional
	FinishedAt *metav1.MicroTime `json:"finishedAt,omitempty"`

	// message says what it waits for, or why it failed.
	// +optional
	Message string `json:"message,omitempty"`
}
