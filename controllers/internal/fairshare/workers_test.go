package fairshare

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"k8s.io/apimachinery/pkg/types"
)

func keyOf(namespace string, number int) types.NamespacedName {
	return types.NamespacedName{Namespace: namespace, Name: fmt.Sprint(number)}
}

func TestEachBusyNamespaceLeavesWorkersForTheNext(t *testing.T) {
	w := NewWorkers(16)
	for namespace, want := range []int{8, 4, 2, 1, 1} {
		entered := 0
		for i := range 40 {
			if w.Enter(keyOf(fmt.Sprint(namespace), i)) {
				entered++
			}
		}
		if entered != want {
			t.Errorf("namespace %d got %d workers, want %d", namespace, entered, want)
		}
	}
}

func TestNoKeyThatWasTurnedAwayIsLost(t *testing.T) {
	for seed := range uint64(200) {
		const count = 6
		rng, w, done := rand.New(rand.NewPCG(seed, 1)), NewWorkers(count), 0
		var queue, busy []types.NamespacedName
		for i := range 50 {
			queue = append(queue, keyOf(fmt.Sprint(rng.IntN(3)), i))
		}
		for len(queue)+len(busy) > 0 {
			if len(queue) > 0 && len(busy) < count && rng.IntN(3) > 0 {
				if w.Enter(queue[0]) {
					busy = append(busy, queue[0])
				}
				queue = queue[1:]
			} else if len(busy) > 0 {
				i := rng.IntN(len(busy))
				queue = append(queue, w.Leave(busy[i])...)
				busy, done = slices.Delete(busy, i, i+1), done+1
			}
		}
		if done != 50 || len(w.parked)+len(w.busy) > 0 {
			t.Fatalf("seed %d: %d keys were reconciled, and %v are parked", seed, done, w.parked)
		}
	}
}

func TestANamespaceHasOneTurnAtATime(t *testing.T) {
	var turns Turns
	over, cancel := context.WithCancel(t.Context())
	cancel()
	end, err := turns.Take(over, "a")
	if _, otherErr := turns.Take(over, "b"); err != nil || otherErr != nil {
		t.Fatal(err, otherErr)
	}
	if _, err := turns.Take(over, "a"); !errors.Is(err, context.Canceled) {
		t.Fatalf("a second turn gave %v", err)
	}
	taken := make(chan error)
	go func() {
		_, err := turns.Take(t.Context(), "a")
		taken <- err
	}()
	end()
	if err := <-taken; err != nil {
		t.Error(err)
	}
}
