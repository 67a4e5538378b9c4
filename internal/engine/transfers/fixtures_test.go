package transfers_test

import (
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	ms = time.Millisecond
	s  = time.Second

	running   = v1alpha1.WorkflowRunning
	failed    = v1alpha1.WorkflowFailed
	succeeded = v1alpha1.WorkflowSucceeded
)
