// Package records adds up the WorkflowRecords of ended runs in DailyUsages, and deletes the records that have expired.
// Programs outside Duopool use controllers.NewManager.
//
// It keeps no cache, so the controller's memory does not grow with the number of records. Each step can be repeated, so a crash
// between two steps counts no run twice and loses none.
package records

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
)

// +kubebuilder:rbac:groups=duopool.io,resources=workflowrecords,verbs=get;list;patch;delete
// +kubebuilder:rbac:groups=duopool.io,resources=dailyusages,verbs=list;create;update

const (
	// DefaultKeep is how long a WorkflowRecord stays after its run's end, unless Options.Keep says otherwise.
	DefaultKeep = 30 * 24 * time.Hour
	// sumInterval is how often the records of ended runs are added to the DailyUsages. Clients also read the records that have
	// not been added yet, so this interval only bounds how many such records there are.
	sumInterval    = 5 * time.Minute
	expireInterval = 6 * time.Hour
	// pageSize bounds how many records are in memory at once.
	pageSize = 200
)

// Options configure an Archiver.
type Options struct {
	// Keep is how long a record stays after its run's end. Zero means DefaultKeep.
	Keep time.Duration
	// LabelKeys are the Workflow label keys by which usage can still be broken down after the runs' records have expired.
	LabelKeys []string
	// Namespaces lists the namespaces that the manager is limited to. Empty means all.
	Namespaces []string
	Clock      clock.WithTicker
}

// Archiver adds the WorkflowRecords of ended runs to the DailyUsages, and deletes the records that have expired. It is a
// manager.Runnable that runs only on the leader.
type Archiver struct {
	// writer is not used for reading, and reader reads from the API server.
	writer client.Writer
	reader client.Reader
	opts   Options
	// upToDate is false if some ended run's record may not have been added to a DailyUsage yet.
	upToDate atomic.Bool
}

// NewArchiver returns an Archiver. reader must read from the API server.
func NewArchiver(writer client.Writer, reader client.Reader, opts Options) *Archiver {
	if opts.Keep = cmp.Or(opts.Keep, DefaultKeep); len(opts.Namespaces) == 0 {
		opts.Namespaces = []string{metav1.NamespaceAll}
	}
	return &Archiver{writer: writer, reader: reader, opts: opts}
}

// NotifyRunEnded tells the Archiver that a run has ended, so that there is a WorkflowRecord to add to a DailyUsage.
func (a *Archiver) NotifyRunEnded() { a.upToDate.Store(false) }

// Start runs the Archiver until ctx ends.
func (a *Archiver) Start(ctx context.Context) error {
	// If records are kept only briefly, the loop runs more often, so that they are still deleted at about the right time.
	shortest := max(a.opts.Keep/10, time.Second)
	ticker := a.opts.Clock.NewTicker(min(sumInterval, shortest))
	defer ticker.Stop()
	for expiredAt := (time.Time{}); ; {
		var err error
		if !a.upToDate.Swap(true) {
			if err = a.AddEndedRunsToDailyUsage(ctx); err != nil && !meta.IsNoMatchError(err) {
				a.upToDate.Store(false)
			}
		}
		if now := a.opts.Clock.Now(); now.Sub(expiredAt) >= min(expireInterval, shortest) {
			expiredAt, err = now, errors.Join(err, a.DeleteExpiredRecords(ctx))
		}
		if err != nil && ctx.Err() == nil {
			log.FromContext(ctx).Error(err, "Could not sum up or delete some WorkflowRecords; will try again")
		}
		select {
		case <-ticker.C():
		case <-ctx.Done():
			return nil
		}
	}
}

// namespaceAndDay identifies the DailyUsages of one namespace and day.
type namespaceAndDay struct{ namespace, day string }

func namespaceAndDayOf(object metav1.Object) namespaceAndDay {
	return namespaceAndDay{object.GetNamespace(), object.GetLabels()[v1alpha1.LabelDay]}
}

// AddEndedRunsToDailyUsage copies the usage figures of each closed WorkflowRecord, which is that of an ended run, into the DailyUsage of its day. It
// then labels the record as Summed.
func (a *Archiver) AddEndedRunsToDailyUsage(ctx context.Context) (all error) {
	for _, namespace := range a.opts.Namespaces {
		err := a.forEachPageOfRecords(ctx, namespace, client.MatchingLabels{v1alpha1.LabelRecordState: string(v1alpha1.RecordClosed)}, func(page []v1alpha1.WorkflowRecord) {
			byDay := map[namespaceAndDay][]*v1alpha1.WorkflowRecord{}
			for i := range page {
				byDay[namespaceAndDayOf(&page[i])] = append(byDay[namespaceAndDayOf(&page[i])], &page[i])
			}
			for key, records := range byDay {
				all = errors.Join(all, a.addRecordsToDailyUsage(ctx, key, records))
			}
		})
		all = errors.Join(all, err)
	}
	return all
}

func (a *Archiver) addRecordsToDailyUsage(ctx context.Context, key namespaceAndDay, records []*v1alpha1.WorkflowRecord) error {
	list := &v1alpha1.DailyUsageList{}
	if err := a.reader.List(ctx, list, client.InNamespace(key.namespace), client.MatchingLabels{v1alpha1.LabelDay: key.day}); err != nil {
		return err
	}
	days := make([]*record.UnpackedDailyUsage, len(list.Items))
	for i := range list.Items {
		var err error
		if days[i], err = record.UnpackDailyUsage(&list.Items[i]); err != nil {
			return err
		}
	}
	for _, day := range record.AddRecords(days, records) {
		if err := a.writeDailyUsageIfChanged(ctx, day); err != nil {
			return err
		}
	}
	for _, closed := range records {
		// If a retry of the run has changed the record meanwhile, the patch is refused. The record is then added to its
		// DailyUsage again once the run has ended.
		summed := &metav1.PartialObjectMetadata{TypeMeta: recordType, ObjectMeta: metav1.ObjectMeta{Namespace: closed.Namespace, Name: closed.Name, ResourceVersion: closed.ResourceVersion}}
		patch := client.MergeFromWithOptions(summed.DeepCopy(), client.MergeFromWithOptimisticLock{})
		metav1.SetMetaDataLabel(&summed.ObjectMeta, v1alpha1.LabelRecordState, string(v1alpha1.RecordSummed))
		if err := a.writer.Patch(ctx, summed, patch); client.IgnoreNotFound(err) != nil && !apierrors.IsConflict(err) {
			return err
		}
	}
	return nil
}

var recordType = metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowRecordKind}

func (a *Archiver) writeDailyUsageIfChanged(ctx context.Context, day *record.UnpackedDailyUsage) error {
	if !day.Changed {
		return nil
	}
	if day.Pack(); day.Object.ResourceVersion == "" {
		return a.writer.Create(ctx, day.Object)
	}
	return a.writer.Update(ctx, day.Object)
}

func (a *Archiver) forEachPageOfRecords(ctx context.Context, namespace string, labels client.MatchingLabels, visit func([]v1alpha1.WorkflowRecord)) error {
	for next := ""; ; {
		page := &v1alpha1.WorkflowRecordList{}
		if err := a.reader.List(ctx, page, client.InNamespace(namespace), labels, client.Limit(pageSize), client.Continue(next)); err != nil {
			return err
		}
		if visit(page.Items); page.Continue == "" {
			return nil
		}
		next = page.Continue
	}
}
