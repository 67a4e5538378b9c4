package slots

import "slices"

// slotUsageProfile is the number of slots that are taken on one pool, as a step function of time. It starts at time 0, and
// ends with no slots taken. Neighbouring intervals with the same number are merged, so a stretch in which the pool is full
// is one interval however many tasks fill it.
type slotUsageProfile struct {
	slots int // the pool's slots, or 0 for no limit
	steps []step
	work  int // how many intervals have been examined, which counts towards the search's limit on computation
}

type step struct {
	from  int64
	taken int
}

func (f *slotUsageProfile) reset() { f.steps = append(f.steps[:0], step{}) }

// stepAt returns the index of the interval of constant slot usage that contains time t.
func (f *slotUsageProfile) stepAt(t int64) int {
	i := 0
	for n := len(f.steps); n > 1; n -= n / 2 {
		if f.steps[i+n/2].from <= t {
			i += n / 2
		}
	}
	return i
}

// earliestStart returns the earliest start, from ready on, at which width slots are free for the given length of time.
func (f *slotUsageProfile) earliestStart(ready, length int64, width int) int64 {
	if f.slots == 0 || length == 0 {
		return ready
	}
	for i := f.stepAt(ready); i < len(f.steps) && f.steps[i].from < ready+length; i++ {
		if f.steps[i].taken+width > f.slots {
			ready = f.steps[i+1].from
		}
		f.work++
	}
	return ready
}

// takeSlots takes count slots for a stretch of time, or gives them back if count is negative.
func (f *slotUsageProfile) takeSlots(start, length int64, count int) {
	if f.slots == 0 || length == 0 {
		return
	}
	first := f.splitStepAt(start)
	after := f.splitStepAt(start + length)
	for i := first; i < after; i++ {
		f.steps[i].taken += count
	}
	f.work += after - first + (len(f.steps)-first)/16
	f.mergeStepWithPrevious(after)
	f.mergeStepWithPrevious(first)
}

func (f *slotUsageProfile) splitStepAt(t int64) int {
	i := f.stepAt(t)
	if f.steps[i].from == t {
		return i
	}
	f.steps = slices.Insert(f.steps, i+1, step{t, f.steps[i].taken})
	return i + 1
}

func (f *slotUsageProfile) mergeStepWithPrevious(i int) {
	if i > 0 && f.steps[i].taken == f.steps[i-1].taken {
		f.steps = slices.Delete(f.steps, i, i+1)
	}
}
