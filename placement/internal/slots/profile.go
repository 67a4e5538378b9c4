package slots

import "slices"

// slotUsageProfile is the number of slots that are taken on one pool, as a step function of time. It starts at time 0, and
// ends with no slots taken. Neighbouring intervals with the same number are merged, so a stretch in which the pool is full
// is one interval however many tasks fill it.
type slotUsageProfile struct {
	slots     int // the pool's slots, or 0 for no limit
	intervals []slotUsageInterval
	work      int // how many intervals have been examined, which counts towards the search's limit on computation
}

type slotUsageInterval struct {
	from  int64
	taken int
}

func (f *slotUsageProfile) reset() { f.intervals = append(f.intervals[:0], slotUsageInterval{}) }

// intervalIndexAtTime returns the index of the interval of constant slot usage that contains time t.
func (f *slotUsageProfile) intervalIndexAtTime(t int64) int {
	i := 0
	for n := len(f.intervals); n > 1; n -= n / 2 {
		if f.intervals[i+n/2].from <= t {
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
	for i := f.intervalIndexAtTime(ready); i < len(f.intervals) && f.intervals[i].from < ready+length; i++ {
		if f.intervals[i].taken+width > f.slots {
			ready = f.intervals[i+1].from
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
	first := f.splitIntervalAtTime(start)
	after := f.splitIntervalAtTime(start + length)
	for i := first; i < after; i++ {
		f.intervals[i].taken += count
	}
	f.work += after - first + (len(f.intervals)-first)/16
	f.mergeIntervalWithPrevious(after)
	f.mergeIntervalWithPrevious(first)
}

func (f *slotUsageProfile) splitIntervalAtTime(t int64) int {
	i := f.intervalIndexAtTime(t)
	if f.intervals[i].from == t {
		return i
	}
	f.intervals = slices.Insert(f.intervals, i+1, slotUsageInterval{t, f.intervals[i].taken})
	return i + 1
}

func (f *slotUsageProfile) mergeIntervalWithPrevious(i int) {
	if i > 0 && f.intervals[i].taken == f.intervals[i-1].taken {
		f.intervals = slices.Delete(f.intervals, i, i+1)
	}
}
