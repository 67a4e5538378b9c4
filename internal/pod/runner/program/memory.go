package program

import (
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// memoryMeter measures the most memory that a task's processes use at once. It leaves out the cache of files, which the kernel frees
// before it kills anything. The container's cgroup counts that cache, so its own peak would be far too high for a task that reads
// much data.
type memoryMeter struct {
	stop chan struct{}
	done sync.WaitGroup
	// peak is the highest sample of all processes together. mappedFiles is the most that any one process has had of files in memory.
	peak, mappedFiles int64
}

const kibibyte = 1 << 10

func (m *memoryMeter) started() {
	m.stop = make(chan struct{})
	m.done.Go(func() {
		// A sample of a large task takes long, so the pause grows with it.
		const shortestPause, pausePerSampleTime = 200 * time.Millisecond, 100
		for {
			began := time.Now()
			m.sample()
			select {
			case <-m.stop:
				return
			case <-time.After(max(shortestPause, pausePerSampleTime*time.Since(began))):
			}
		}
	})
}

func (m *memoryMeter) sample() {
	var sum int64
	for _, process := range ownProcessTree() {
		// The proportional figures count a page that forked processes share only once. Old kernels lack them.
		status, shares := readProcFields(filepath.Join(process, "status"), 10), readProcFields(filepath.Join(process, "smaps_rollup"), 10)
		if _, known := shares["Pss_Anon"]; known {
			sum += (shares["Pss_Anon"] + shares["Pss_Shmem"]) * kibibyte
		} else {
			sum += (status["RssAnon"] + status["RssShmem"]) * kibibyte
		}
		m.mappedFiles = max(m.mappedFiles, status["RssFile"]*kibibyte)
	}
	m.peak = max(m.peak, sum)
}

func (*memoryMeter) stopping() {}

// ended takes the kernel's own peak of the largest process into account, which catches what falls between two samples.
func (m *memoryMeter) ended(bool) {
	close(m.stop)
	m.done.Wait()
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_CHILDREN, &usage) == nil {
		m.peak = max(m.peak, int64(usage.Maxrss)*kibibyte-m.mappedFiles) //nolint:unconvert // Maxrss is narrower on some platforms.
	}
}
