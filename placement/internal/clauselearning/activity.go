package clauselearning

// activityDecay is the fraction of a task's activity score that remains after each conflict. The search branches first on
// the task with the highest score.
const activityDecay = 0.97

// activityHeap is a set of tasks that yields the most active task first. A task's activity rises when it takes part in a
// conflict. Older activity fades, which is done by making each later increase larger.
type activityHeap struct {
	activity []float64
	bumped   []float64 // by task: the last amount added to its activity, so that each conflict adds only once
	step     float64
	tasks    []int32
	position []int32 // by task: its index in tasks, or none
}

func newActivityHeap(n int32) activityHeap {
	h := activityHeap{activity: make([]float64, n), bumped: make([]float64, n), step: 1, position: make([]int32, n)}
	for v := range h.position {
		h.position[v] = none
	}
	return h
}

func (h *activityHeap) raiseActivity(v int32) {
	if h.bumped[v] == h.step {
		return
	}
	h.bumped[v] = h.step
	h.activity[v] += h.step
	if h.position[v] != none {
		h.siftUp(v, h.position[v])
	}
}

func (h *activityHeap) decayActivities() {
	if h.step /= activityDecay; h.step > 1e100 {
		h.step /= 1e100
		for v := range h.activity {
			h.activity[v] /= 1e100
		}
	}
}

func (h *activityHeap) push(v int32) {
	if h.position[v] == none {
		h.tasks = append(h.tasks, v)
		h.siftUp(v, int32(len(h.tasks)-1))
	}
}

func (h *activityHeap) pop() (int32, bool) {
	last := int32(len(h.tasks) - 1)
	if last < 0 {
		return 0, false
	}
	top, v := h.tasks[0], h.tasks[last]
	i := int32(0)
	for child := int32(1); child < last; child = 2*i + 1 {
		if child+1 < last && h.activity[h.tasks[child+1]] > h.activity[h.tasks[child]] {
			child++
		}
		if h.activity[h.tasks[child]] <= h.activity[v] {
			break
		}
		h.storeAt(h.tasks[child], i)
		i = child
	}
	h.storeAt(v, i)
	h.tasks, h.position[top] = h.tasks[:last], none
	return top, true
}

func (h *activityHeap) siftUp(v, i int32) {
	for ; i > 0 && h.activity[h.tasks[(i-1)/2]] < h.activity[v]; i = (i - 1) / 2 {
		h.storeAt(h.tasks[(i-1)/2], i)
	}
	h.storeAt(v, i)
}

func (h *activityHeap) storeAt(v, i int32) { h.tasks[i], h.position[v] = v, i }
