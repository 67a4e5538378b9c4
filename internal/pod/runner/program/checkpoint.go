package program

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/store"
)

// checkpointKeeper stores a task's checkpoint every so often, and once more when the task is told to stop.
type checkpointKeeper struct {
	job *runner.TaskInstructions
	// toldToStop is closed on SIGTERM, and cancel ends the storing at intervals.
	toldToStop chan struct{}
	stopOnce   sync.Once
	cancel     context.CancelFunc
	storing    sync.WaitGroup
	// cutShort is true if a file was being written when the signal came.
	cutShort atomic.Bool
	// stored is the folderStamp of the latest checkpoint, and count is how many this attempt has begun to store.
	stored uint64
	count  int
}

func newCheckpointKeeper(job *runner.TaskInstructions) *checkpointKeeper {
	return &checkpointKeeper{job: job, toldToStop: make(chan struct{}), stored: folderStamp(job.Checkpoint.Path)}
}

// restoreCheckpoint fills the checkpoint's folder from the last whole checkpoint, if there is one.
func restoreCheckpoint(job *runner.TaskInstructions) (exitCode int, _ error) {
	// The task must not inherit the umask that openStore sets.
	defer syscall.Umask(syscall.Umask(0))
	s, err := openStore(context.Background(), job.Checkpoint.Store)
	if err == nil {
		err = retryUntilStoreAnswers(new(*s), storeCheckTimeout)
	}
	found := false
	if err == nil {
		adaptStoreToMemoryLimit(s, job.MemoryLimit)
		found, err = s.RestoreCheckpoint(context.Background(), job.Checkpoint.Path)
	}
	switch {
	case errors.Is(err, store.ErrNotFound) && found:
		logf("starting afresh, since part of the checkpoint is gone: %s", err)
	case err != nil:
		return reportFileError(job.MessagePath, fmt.Errorf("restoring the checkpoint %s: %w", job.Checkpoint.Path, err))
	case found:
		logf("restored the checkpoint in %s", job.Checkpoint.Path)
	}
	return 0, nil
}

// folderStamp returns a hash of the names, sizes and times of all that is in a folder. It is 0 if the folder is empty.
func folderStamp(folder string) uint64 {
	stamp, empty := fnv.New64a(), true
	_ = filepath.WalkDir(folder, func(name string, entry fs.DirEntry, _ error) error { // A file that vanishes changes the stamp anyway.
		if entry == nil || name == folder {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			fmt.Fprintln(stamp, name, info.Size(), info.ModTime().UnixNano())
			empty = false
		}
		return nil
	})
	if empty {
		return 0
	}
	return stamp.Sum64()
}

// save stores the folder if it has changed since the last time, once it has been left alone for the time settle. An empty folder is
// not stored, so that a task that clears the folder before it writes does not lose its checkpoint.
func (k *checkpointKeeper) save(ctx context.Context, settle time.Duration) error {
	spec := k.job.Checkpoint
	stamp := folderStamp(spec.Path)
	if stamp == k.stored || stamp == 0 {
		return nil
	}
	time.Sleep(settle)
	if file := fileBeingWritten(spec.Path); file != "" {
		return fmt.Errorf("%w: %s is open for writing", store.ErrChanged, file)
	}
	unchanged := func() bool { return fileBeingWritten(spec.Path) == "" && folderStamp(spec.Path) == stamp }
	if !unchanged() {
		return store.ErrChanged
	}
	s, err := openStore(ctx, spec.Store)
	if err != nil {
		return err
	}
	adaptStoreToMemoryLimit(s, k.job.MemoryLimit)
	s.RetryTimeout, k.count = time.Minute, k.count+1
	if err = s.SaveCheckpoint(ctx, spec.Path, spec.Attempt, k.count, unchanged); err == nil {
		k.stored = stamp
	}
	return err
}

// saveAtIntervals stores the checkpoint until ctx ends. After a failure, and after SIGTERM, it tries again soon.
func (k *checkpointKeeper) saveAtIntervals(ctx context.Context) {
	const firstSettle, soon, failuresPerLogLine = time.Second, 500 * time.Millisecond, 20
	interval, signal := time.Duration(k.job.Checkpoint.IntervalMillis)*time.Millisecond, k.toldToStop
	for failures, wait := 0, interval; ; {
		select {
		case <-ctx.Done():
			return
		case <-signal:
			interval, signal, wait = soon, nil, soon
			continue
		case <-time.After(wait):
		}
		// A task that writes several files gets time for all of them, unless it never pauses.
		err := k.save(ctx, min(firstSettle, interval/4)>>min(failures, 10))
		if wait = interval; err == nil || ctx.Err() != nil {
			failures = 0
			continue
		}
		if failures++; !errors.Is(err, store.ErrChanged) || failures%failuresPerLogLine == 0 {
			logf("the checkpoint has not been stored: %s; trying again", err)
		}
		wait = min(soon*time.Duration(failures), interval)
	}
}

func (k *checkpointKeeper) started() {
	ctx, cancel := context.WithCancel(context.Background())
	k.cancel = cancel
	k.storing.Go(func() { k.saveAtIntervals(ctx) })
}

func (k *checkpointKeeper) stopping() {
	k.stopOnce.Do(func() {
		k.cutShort.Store(fileBeingWritten(k.job.Checkpoint.Path) != "")
		close(k.toldToStop)
	})
}

// ended stores the checkpoint a last time if the task was told to stop, unless the signal has killed it in the middle of a write.
func (k *checkpointKeeper) ended(exitedWithZero bool) {
	k.cancel()
	k.storing.Wait()
	select {
	case <-k.toldToStop:
	default:
		return
	}
	if k.cutShort.Load() && !exitedWithZero {
		logf("keeping the last whole checkpoint, since the task was stopped while it wrote a new one")
	} else if err := k.save(context.Background(), 0); err != nil {
		logf("keeping the last whole checkpoint, since this one could not be stored: %s", err)
	}
}

// keepCheckpointUntilStopped stores the checkpoint of a task that runs in another container. The kubelet stops this container once that
// one has ended.
func keepCheckpointUntilStopped(job *runner.TaskInstructions) (exitCode int, _ error) {
	stopped, k := contextUntilSIGTERM(), newCheckpointKeeper(job)
	k.started()
	<-stopped.Done()
	k.stopping()
	k.ended(true)
	return 0, nil
}
