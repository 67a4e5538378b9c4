package dag

import (
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/placement"
)

func (c *Checker) buildEdges(d *DAG, path *field.Path) {
	count := 0
	outputDelays := make([][2]int64, len(d.Tasks))
	for i, task := range d.Tasks {
		outputDelays[i] = c.ParseDelay(task.Spec.OutputDelay, path.Index(i).Child("outputDelay"))
		count += len(task.Spec.DependsOn)
	}
	// Edges is never reallocated after this, so each task's Inputs can be a subslice of it.
	d.Edges = make([]placement.Edge, 0, count)
	for i := range d.Tasks {
		first := len(d.Edges)
		edgeFrom := map[string]int{}
		for j, name := range d.Tasks[i].Spec.DependsOn {
			parent, known := d.byName[name]
			if !known {
				reportUnknownName(c, path.Index(i).Child("dependsOn").Index(j), "task", name, d.byName)
			} else if _, repeated := edgeFrom[name]; !repeated {
				edgeFrom[name] = len(d.Edges)
				d.Edges = append(d.Edges, placement.Edge{From: parent, To: i, Delay: outputDelays[parent]})
			}
		}
		d.Tasks[i].Inputs = d.Edges[first:]
		c.applyInputDelays(d, &d.Tasks[i], edgeFrom, path.Index(i).Child("inputDelays"))
	}
}

func (c *Checker) applyInputDelays(d *DAG, task *Task, edgeIndexByParent map[string]int, path *field.Path) {
	seen := map[string]bool{}
	for j, input := range task.Spec.InputDelays {
		path := path.Index(j)
		delay := c.ParseDelay(input.Delay, path)
		edge, isParent := edgeIndexByParent[input.From]
		_, exists := d.byName[input.From]
		switch {
		case !exists:
			reportUnknownName(c, path.Child("from"), "task", input.From, edgeIndexByParent)
		case !isParent:
			c.AddErrors(field.Invalid(path.Child("from"), input.From, "is not a parent; add it to this task's dependsOn"))
		case seen[input.From]:
			c.AddErrors(field.Invalid(path.Child("from"), input.From, "duplicate: this edge has a delay already; remove one"))
		default:
			d.Edges[edge].Delay = delay
		}
		seen[input.From] = true
	}
}

// TopologicalOrder returns the tasks' numbers with every parent before its dependents.
func (d *DAG) TopologicalOrder() []int {
	dependents := make([]int, len(d.Tasks))
	for _, edge := range d.Edges {
		dependents[edge.From]++
	}
	// A task lists its parents but not its dependents, so the order is built backwards, starting with the tasks that have no
	// dependents.
	order := make([]int, len(d.Tasks))
	free := len(order)
	for task, count := range dependents {
		if count == 0 {
			free--
			order[free] = task
		}
	}
	for next := len(order) - 1; next >= 0; next-- {
		for _, edge := range d.Tasks[order[next]].Inputs {
			if dependents[edge.From]--; dependents[edge.From] == 0 {
				free--
				order[free] = edge.From
			}
		}
	}
	return order
}
