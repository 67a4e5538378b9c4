// Package v1alpha1 holds Duopool's resources and the names that it puts on pods.
//
// Every value that a user writes decodes without error: durations are strings and pods are raw
// JSON. One Workflow that a client cannot decode would otherwise stop its whole informer.
//
// +kubebuilder:object:generate=true
// +groupName=duopool.io
package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupVersion is the API group and version of the types in this package.
var GroupVersion = schema.GroupVersion{Group: "duopool.io", Version: "v1alpha1"}

// These are the names of the kinds.
const (
	WorkflowKind                = "Workflow"
	WorkflowTemplateKind        = "WorkflowTemplate"
	ClusterWorkflowTemplateKind = "ClusterWorkflowTemplate"
	CronWorkflowKind            = "CronWorkflow"
	BackfillKind                = "Backfill"
	DurationHistoryKind         = "DurationHistory"
	SharedPoolKind              = "SharedPool"
	WorkflowRecordKind          = "WorkflowRecord"
	DailyUsageKind              = "DailyUsage"
	LockTableKind               = "LockTable"
	CacheShardKind              = "CacheShard"
)

// AddToScheme registers the kinds and their lists.
func AddToScheme(scheme *runtime.Scheme) error {
	scheme.AddKnownTypes(GroupVersion,
		&Workflow{}, &WorkflowList{}, &WorkflowTemplate{}, &WorkflowTemplateList{}, &ClusterWorkflowTemplate{}, &ClusterWorkflowTemplateList{},
		&CronWorkflow{}, &CronWorkflowList{}, &Backfill{}, &BackfillList{}, &WorkflowSlice{}, &WorkflowSliceList{},
		&DurationHistory{}, &DurationHistoryList{}, &SharedPool{}, &SharedPoolList{},
		&WorkflowRecord{}, &WorkflowRecordList{}, &DailyUsage{}, &DailyUsageList{},
		&LockTable{}, &LockTableList{}, &CacheShard{}, &CacheShardList{})
	metav1.AddToGroupVersion(scheme, GroupVersion)
	return nil
}
