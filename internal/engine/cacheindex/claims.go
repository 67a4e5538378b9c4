package cacheindex

import (
	"sync"

	"k8s.io/apimachinery/pkg/util/sets"
)

// Claims says which task is computing each result that is not in the index yet, so that no other task computes it too. It is only
// kept in memory. It is safe for concurrent use, and the zero value is empty.
type Claims struct {
	mu         sync.Mutex
	byKey      map[string]*claim
	byWorkflow map[string]sets.Set[string]
}

// Claimant is a task of a Workflow.
type Claimant struct{ Workflow, Task string }

type claim struct {
	Claimant
	// waiting has the Workflows that have asked for the key in vain.
	waiting sets.Set[string]
}

// Claim gives a key to a task, unless another has it. It returns the task that has the key now.
func (c *Claims) Claim(key string, by Claimant) Claimant {
	c.mu.Lock()
	defer c.mu.Unlock()
	if existing := c.byKey[key]; existing != nil {
		if existing.Claimant != by {
			existing.waiting.Insert(by.Workflow)
		}
		return existing.Claimant
	}
	if c.byKey == nil {
		c.byKey, c.byWorkflow = map[string]*claim{}, map[string]sets.Set[string]{}
	}
	if c.byWorkflow[by.Workflow] == nil {
		c.byWorkflow[by.Workflow] = sets.New[string]()
	}
	c.byKey[key] = &claim{by, sets.New[string]()}
	c.byWorkflow[by.Workflow].Insert(key)
	return by
}

// ReleaseExcept ends a Workflow's claims, apart from those of the tasks that keep has under their keys. It returns the Workflows that
// have waited for the others.
func (c *Claims) ReleaseExcept(workflow string, keep map[string]string) (waiting []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key := range c.byWorkflow[workflow] {
		if ended := c.byKey[key]; keep[key] != ended.Task {
			waiting = append(waiting, sets.List(ended.waiting)...)
			delete(c.byKey, key)
			c.byWorkflow[workflow].Delete(key)
		}
	}
	if len(c.byWorkflow[workflow]) == 0 {
		delete(c.byWorkflow, workflow)
	}
	return waiting
}
