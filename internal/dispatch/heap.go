package dispatch

// HeapEntry is a task with the key that orders it.
type HeapEntry struct {
	Key  int64
	Task int32
}

func (e HeapEntry) before(f HeapEntry) bool {
	return e.Key < f.Key || e.Key == f.Key && e.Task < f.Task
}

// Heap keeps the entry with the least key, then the least task, at index 0.
// Unlike container/heap, it does not allocate for each entry.
type Heap []HeapEntry

// Push adds a task to the heap, ordered by the given key.
func (h *Heap) Push(key int64, task int32) {
	e := HeapEntry{key, task}
	*h = append(*h, e)
	s, i := *h, len(*h)-1
	for ; i > 0 && e.before(s[(i-1)/2]); i = (i - 1) / 2 {
		s[i] = s[(i-1)/2]
	}
	s[i] = e
}

// Pop removes and returns the task with the least key.
func (h *Heap) Pop() HeapEntry {
	s, last := *h, len(*h)-1
	top, e := s[0], s[last]
	i := 0
	for child := 1; child < last; child = 2*i + 1 {
		if child+1 < last && s[child+1].before(s[child]) {
			child++
		}
		if !s[child].before(e) {
			break
		}
		s[i], i = s[child], child
	}
	s[i], *h = e, s[:last]
	return top
}
