package fairshare

import (
	"fmt"
	"slices"
	"sync"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/text"
)

// namespaceAllowance is what each namespace may hold even when the budget is spent, so that small runs never wait for others' large ones.
const namespaceAllowance = 8 << 20

// Memory is the budget for what all runs hold together. A run that does not fit waits, and gets its bytes when others have given theirs up.
type Memory struct {
	budget int64
	// onGrant is called for a run that has waited, once its bytes are set aside.
	onGrant func(types.NamespacedName)

	mu          sync.Mutex
	total       int64
	byRun       map[types.NamespacedName]int64
	byNamespace map[string]int64
	waiting     []request
}

type request struct {
	run   types.NamespacedName
	bytes int64
}

// NewMemory returns a budget of so many bytes.
func NewMemory(budget int64, onGrant func(types.NamespacedName)) *Memory {
	return &Memory{budget: budget, onGrant: onGrant, byRun: map[types.NamespacedName]int64{}, byNamespace: map[string]int64{}}
}

// NoRoomError is the error for a run that must wait for memory.
type NoRoomError struct{ Needed, Budget int64 }

func (e *NoRoomError) Error() string {
	needs := fmt.Sprintf("Waiting for the controller's memory: the run needs about %s, and all runs together may have %s", roundedUp(e.Needed), roundedUp(e.Budget))
	if e.Needed > e.Budget {
		return needs + "; split the run, or raise the controller's memory limit"
	}
	return needs + "; it goes on when other large runs end"
}

func roundedUp(bytes int64) string { return text.Memory((bytes>>20 + 1) << 20) }

// Reserve raises what a run holds to at least so many bytes. If they do not fit, the run waits for them, and must soon call Release.
func (m *Memory) Reserve(run types.NamespacedName, bytes int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if bytes <= m.byRun[run] {
		return nil
	}
	if m.fits(request{run, bytes}) {
		m.set(run, bytes)
		return nil
	}
	if at := m.positionOf(run); at >= 0 {
		m.waiting[at].bytes = bytes
	} else {
		m.waiting = append(m.waiting, request{run, bytes})
	}
	return &NoRoomError{Needed: bytes, Budget: m.budget}
}

// WhyWaiting returns the error of a run that still waits, or nil.
func (m *Memory) WhyWaiting(run types.NamespacedName) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if at := m.positionOf(run); at >= 0 {
		return &NoRoomError{Needed: m.waiting[at].bytes, Budget: m.budget}
	}
	return nil
}

// Held returns what a run holds.
func (m *Memory) Held(run types.NamespacedName) int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.byRun[run]
}

// Release lowers what a run holds to at most so many bytes, and gives the rest to the runs that have waited longest and fit.
func (m *Memory) Release(run types.NamespacedName, keep int64) {
	m.mu.Lock()
	if keep >= m.byRun[run] {
		m.mu.Unlock()
		return
	}
	m.set(run, keep)
	var granted []types.NamespacedName
	m.waiting = slices.DeleteFunc(m.waiting, func(r request) bool {
		fits := m.fits(r)
		if fits {
			m.set(r.run, r.bytes)
			granted = append(granted, r.run)
		}
		return fits
	})
	m.mu.Unlock()
	for _, run := range granted {
		m.onGrant(run)
	}
}

// StopWaiting is for a run that is gone, or whose spec has changed.
func (m *Memory) StopWaiting(run types.NamespacedName) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waiting = slices.DeleteFunc(m.waiting, func(r request) bool { return r.run == run })
}

func (m *Memory) positionOf(run types.NamespacedName) int {
	return slices.IndexFunc(m.waiting, func(r request) bool { return r.run == run })
}

func (m *Memory) fits(r request) bool {
	more := r.bytes - m.byRun[r.run]
	return m.total+more <= m.budget || m.byNamespace[r.run.Namespace]+more <= namespaceAllowance
}

func (m *Memory) set(run types.NamespacedName, bytes int64) {
	more := bytes - m.byRun[run]
	m.total, m.byNamespace[run.Namespace], m.byRun[run] = m.total+more, m.byNamespace[run.Namespace]+more, bytes
	if bytes == 0 {
		delete(m.byRun, run)
	}
	if m.byNamespace[run.Namespace] == 0 {
		delete(m.byNamespace, run.Namespace)
	}
}
