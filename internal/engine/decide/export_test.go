package decide

// CountTasksToRecheck returns how many tasks the decision that is under way visits.
func (d *Decider) CountTasksToRecheck() int {
	return len(d.parts.run.Tasks.IndexesToRecheck(d.parts.run.Tasks.Len()))
}
