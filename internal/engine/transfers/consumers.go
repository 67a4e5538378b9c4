package transfers

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// fileConsumer is a task that reads one file of another task.
type fileConsumer struct {
	task int
	file string
	// guessed is true if the task was only expected to read the file, at a time when some of its values were unknown.
	guessed bool
}

func (m *Manager) consumersOf(producer int) []fileConsumer {
	if m.resetIfTasksReindexed(); m.consumers == nil {
		m.consumers = map[int][]fileConsumer{}
		for i := range m.run.Tasks.CountInGraph() {
			m.addConsumer(i)
		}
	}
	return m.consumers[producer]
}

func (m *Manager) addConsumer(i int) {
	graph := m.run.Graph
	for n, file := range m.filesConsumedBy(i) {
		if producer, listed := graph.Index(file.Task); listed {
			m.consumers[producer] = append(m.consumers[producer], fileConsumer{task: i, file: file.Name, guessed: n < len(graph.Nodes[i].LikelyFiles)})
		}
	}
}

// GraphUpdated says that the spec has been expanded again, and that these tasks of the graph may now read other files.
func (m *Manager) GraphUpdated(changed []int) {
	if m.resetIfTasksReindexed(); m.run.Tasks.AllNeedRecheck() {
		m.consumers = nil
	}
	if m.consumers != nil {
		for _, i := range changed {
			m.addConsumer(i)
		}
	}
}

// MarkConsumersForRecheck makes this decision recheck the waiting tasks whose parents have all ended, and that read a file of
// one of these producers.
func (m *Manager) MarkConsumersForRecheck(producers []int) {
	run := m.run
	if run.Tasks.AllNeedRecheck() || run.Graph == nil {
		return
	}
	for _, producer := range producers {
		for _, c := range m.consumersOf(producer) {
			if run.Tasks.Get(c.task).Phase == v1alpha1.TaskWaiting && run.Graph.Nodes[c.task].Gate == expand.Open {
				run.Tasks.MarkForRecheck(c.task)
			}
		}
	}
}

// markProducersForRecheck makes this decision recheck the tasks whose output files may have to be copied now.
func (m *Manager) markProducersForRecheck() {
	producers := m.throttled.First(MaxPods)
	for _, i := range m.run.Tasks.IndexesToRecheck(m.run.Tasks.CountInGraph()) {
		store := m.storeNeededBy(i)
		if store == "" {
			continue
		}
		for _, ref := range m.filesConsumedBy(i) {
			file, stored := m.findStoredFile(ref)
			if transfer := file.transferStatus(); stored && file.Store != store && (transfer.Store != store || transfer.Phase == v1alpha1.TaskWaiting) {
				producers = append(producers, file.producer)
			}
		}
	}
	for _, i := range producers {
		m.run.Tasks.MarkForRecheck(i)
	}
}

// storeNeededBy returns the ID of the store in which task i needs its files, or "" if it needs none now.
func (m *Manager) storeNeededBy(i int) string {
	if task := m.run.Tasks.Get(i); task.Phase == v1alpha1.TaskWaiting && task.Pool != "" && !task.Kept && !m.run.AwaitsPlan && !taskstatus.FoundInCache(&task) {
		return m.run.Graph.Stores[dag.PoolOf(task.Pool)].ID
	}
	return ""
}

// storeNeedingCopy returns the ID of another store in which a waiting task needs one of the producer's files, or "".
func (m *Manager) storeNeedingCopy(producer int, file *v1alpha1.FileStatus) string {
	graph := m.run.Graph
	inBothStores := graph.Stores[placement.A].ID == file.Store && graph.Stores[placement.B].ID == file.Store
	if m.run.Tasks.Get(producer).Phase != v1alpha1.TaskSucceeded || producer >= m.run.Tasks.CountInGraph() || inBothStores {
		return ""
	}
	for _, c := range m.consumersOf(producer) {
		reads := c.file == file.Name && (!c.guessed || len(graph.Nodes[c.task].LikelyFiles) > 0)
		if store := m.storeNeededBy(c.task); reads && store != "" && store != file.Store {
			return store
		}
	}
	return ""
}
