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

// Product is a file or a folder that a task produces for other tasks.
type Product struct {
	// name is the file's name in expressions, as in tasks.TASK.files.NAME.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=63
	Name string `json:"name"`

	// path is where the file is in the main container when the task ends. If the path ends in a slash, an empty folder
	// that any user may write is created there before the task starts.
	// +kubebuilder:validation:MinLength=1
	Path string `json:"path"`

	// optional lets the task succeed without producing the file. The file's value in expressions is then null.
	// +optional
	Optional bool `json:"optional,omitempty"`

	// to is an s3://, gs:// or azblob:// URL to which the file is also exported, as plain objects. A folder becomes an
	// archive if the URL ends in .tar, .tar.gz or .tgz.
	// +optional
	To string `json:"to,omitempty"`

	// secretName names a Secret with the credentials for the export. The default is the store's Secret, if the URL is on
	// the store's server.
	// +optional
	SecretName string `json:"secretName,omitempty"`

	// secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
	// accessKey.
	// +optional
	SecretKeys map[string]string `json:"secretKeys,omitempty"`

	// pack makes the export a gzipped tar archive. The archive has one top entry, which is named after the last element of
	// path.
	// +optional
	Pack bool `json:"pack,omitempty"`

	// keep exports the file to the folder "kept" in the store, where it outlives the Workflow.
	// +optional
	Keep bool `json:"keep,omitempty"`
}

// Consumption is a file or a folder that a task needs.
type Consumption struct {
	// from is a task's file, such as ${{ tasks.split.files.parts }}, a list of such files, or an s3://, gs://, azblob://,
	// https:// or http:// URL. A value that begins with "text:" gives the file's content directly.
	From Value `json:"from"`

	// subPath selects one file or folder within from.
	// +optional
	SubPath string `json:"subPath,omitempty"`

	// path is where the main container finds the file.
	// +kubebuilder:validation:MinLength=1
	Path string `json:"path"`

	// optional lets the task run if the file does not exist. At path there is then nothing, or an empty folder.
	// +optional
	Optional bool `json:"optional,omitempty"`

	// secretName names a Secret with the credentials for a URL. The default is the store's Secret, if the URL is on the
	// store's server.
	// +optional
	SecretName string `json:"secretName,omitempty"`

	// secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
	// accessKey.
	// +optional
	SecretKeys map[string]string `json:"secretKeys,omitempty"`

	// unpack extracts the file at a URL, if it is a gzipped tar archive. An archive with one top entry becomes that entry.
	// +optional
	Unpack bool `json:"unpack,omitempty"`

	// mode sets the permissions of everything that is downloaded, as in 0755.
	// +optional
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=511
	Mode int32 `json:"mode,omitempty"`

	// keepInnerModes applies mode only to the file or folder at path, and not to a folder's contents.
	// +optional
	KeepInnerModes bool `json:"keepInnerModes,omitempty"`
}

// VolumeClaim is a PersistentVolumeClaim that is made for a Workflow.
type VolumeClaim struct {
	// name is the volume name by which templates mount the claim.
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
	// name is the file's name in produces.
	Name string `json:"name"`

	// bytes is the size of the file, or of all files in the folder.
	Bytes int64 `json:"bytes"`

	// count is the number of files, folders and links that were stored.
	Count int64 `json:"count"`

	// folder is true for a folder, and false for a file.
	// +optional
	Folder bool `json:"folder,omitempty"`

	// checksum covers the file's or the folder's whole content.
	Checksum string `json:"checksum"`

	// digest is a SHA-256 of the content without its times, cut to 128 bits. It is set only in a run that uses the cache.
	// +optional
	Digest string `json:"digest,omitempty"`

	// store identifies the store that the file was uploaded to.
	Store string `json:"store"`

	// transfer is the file's copy to the other pool's store. It is set once a task on that pool needs the file.
	// +optional
	Transfer *Transfer `json:"transfer,omitempty"`

	// export is the file's export, if the task asks for one with to or keep.
	// +optional
	Export *Transfer `json:"export,omitempty"`
}

// Transfer is the state of copying or exporting a file. A pod on pool A does the work.
type Transfer struct {
	// phase is Waiting (no pod yet), Pending, Running, Succeeded or Failed.
	Phase TaskPhase `json:"phase"`

	// store identifies the store that the file is copied to. It is empty for an export.
	// +optional
	Store string `json:"store,omitempty"`

	// attempt is the number of the transfer's latest pod, from 1.
	// +optional
	Attempt int32 `json:"attempt,omitempty"`

	// disruptions counts the transfer's pods that were lost.
	// +optional
	Disruptions int32 `json:"disruptions,omitempty"`

	// startedAt is when the transfer's latest pod was first seen.
	// +optional
	StartedAt *metav1.MicroTime `json:"startedAt,omitempty"`

	// finishedAt is when the transfer's latest pod ended.
	// +optional
	FinishedAt *metav1.MicroTime `json:"finishedAt,omitempty"`

	// message says what the transfer waits for, or why it failed.
	// +optional
	Message string `json:"message,omitempty"`
}
