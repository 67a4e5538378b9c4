package simulate

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

func besideBackfills(t *testing.T, slots int, first WorkflowArrival, fields string, tasks int, duration time.Duration) []*RunOutcome {
	entries := []WorkflowArrival{first}
	for i := range 10 {
		backfill := entry(t, 1, fields+"\n"+items(tasks, "b: "+duration.String()))
		if entries = append(entries, backfill); fields == "background: true" {
			backfill.workflow.Namespace = fmt.Sprint("team-", i%3)
		}
	}
	return together(t, fmt.Sprintf("b: {slots: %d}", slots), entries...)
}

func TestAnUrgentRunLosesABoundedShareToOldBackfills(t *testing.T) {
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 32))
		slots, rounds, arrival := 1+rng.IntN(4), 9+rng.IntN(20), time.Duration(rng.IntN(2)*rng.IntN(200))*time.Minute
		urgent := entry(t, 1, "priority: 100\n"+items(slots*rounds, "b: 10m")).at(arrival)
		outcomes := besideBackfills(t, slots, urgent, "priority: -10", 6, time.Duration(5+rng.IntN(25))*time.Minute)
		if alone := time.Duration(rounds) * 10 * time.Minute; float64(outcomes[0].Makespan) > 1.35*float64(alone) {
			t.Errorf("seed %d: it took %s, and %s alone", seed, outcomes[0].Makespan, alone)
		}
	}
}

func TestNoBackfillStarvesBehindAnEndlessUrgentRun(t *testing.T) {
	outcomes := besideBackfills(t, 2, entry(t, 1, "priority: 100\n"+items(300, "b: 10m")), "priority: -10", 1, 50*time.Minute)
	for i, backfill := range outcomes[1:] {
		if backfill.Makespan > 22*time.Hour {
			t.Errorf("backfill %d took %s, and the urgent run %s", i, backfill.Makespan, outcomes[0].Makespan)
		}
	}
}

func TestBesideBackgroundRunsOneWaitsOnlyForWhatRuns(t *testing.T) {
	urgent := entry(t, 1, "priority: -5\n"+items(40, "b: 10m")).at(3*time.Hour + time.Minute)
	if took := besideBackfills(t, 2, urgent, "background: true", 6, 20*time.Minute)[0].Makespan; took != (19+200)*time.Minute {
		t.Errorf("it took %s", took)
	}
	// The slot that comes free first is kept for the wide task, although a background task would end in time.
	outcomes := together(t, "b: {slots: 2}", entry(t, 2, items(1, "b: 10m")).at(time.Minute),
		entry(t, 1, "background: true\n"+items(1, "b: 30m")), entry(t, 1, "background: true\n"+items(2, "b: 5m")).at(time.Second))
	expectFinishes(t, outcomes, "39m0s 30m0s 44m59s")
}
