package decide

// CountDirty returns how many tasks the decision that is under way visits.
func (d *Decider) CountDirty() int {
	return len(d.parts.run.Tasks.DirtyIndexes(d.parts.run.Tasks.Len()))
}
