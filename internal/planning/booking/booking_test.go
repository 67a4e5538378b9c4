package booking

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

func jobOf(t *testing.T, p sample.Graph, slots pools.PerFlavor[int]) WorkflowToPlan {
	t.Helper()
	g, err := p.ValidateAndBuild()
	if err != nil {
		t.Fatal(err)
	}
	alone, err := placement.Solve(t.Context(), g, placement.Options{Slots: [2]int(slots[:2])})
	if err != nil {
		t.Fatal(err)
	}
	problem := plan.Problem{Tasks: p.Tasks, Edges: p.Edges}
	flavors := problem.FastestFlavors(alone.Pools)
	return WorkflowToPlan{Problem: problem, WorkflowPlacement: WorkflowPlacement{Flavors: flavors, Rank: alone.Start}, SoloFlavors: flavors, New: true}
}

func oneTenant(slots pools.PerFlavor[int]) *MultiWorkflowProblem {
	return &MultiWorkflowProblem{Slots: slots, Tenants: []NamespaceShare{{Weight: pools.PerFlavor[int]{1, 1}}}, Effort: Quick}
}

// joined returns some of the jobs as one problem, and their bookings as one schedule.
func joined(p *MultiWorkflowProblem, bookings []Schedule, takes func(job int) bool) (all sample.Graph, s placement.Schedule) {
	for i, j := range p.Jobs {
		if !takes(i) {
			continue
		}
		for _, e := range j.Problem.Edges {
			all.Edges = append(all.Edges, placement.Edge{From: e.From + len(all.Tasks), To: e.To + len(all.Tasks), Delay: e.Delay})
		}
		b := bookings[i]
		all.Tasks = append(all.Tasks, j.Problem.Tasks...)
		s.Pools, s.Start, s.Finish, s.Makespan = append(s.Pools, pools.EachPool(b.Flavors)...), append(s.Start, b.Start...), append(s.Finish, b.Finish...), max(s.Makespan, b.Makespan)
		for v, pool := range b.Flavors {
			s.Busy[pool] += b.Finish[v] - b.Start[v]
		}
	}
	return all, s
}

func TestBookingsKeepToEveryBound(t *testing.T) {
	t.Parallel()
	for seed := range 120 {
		r := sample.Rand(seed)
		p := &MultiWorkflowProblem{Slots: pools.PerFlavor[int]{4 * r.IntN(2), 2 + r.IntN(3)}, Effort: Quick / 20}
		for range 1 + r.IntN(3) {
			p.Tenants = append(p.Tenants, NamespaceShare{Weight: pools.PerFlavor[int]{1, 1 + r.IntN(3)}, Slots: pools.PerFlavor[int]{0, 2 * r.IntN(2)}})
		}
		for range 1 + r.IntN(5) {
			problem := sample.RandomShape(r, 1+r.IntN(12), r.Float64()/3).WithRandomTimes(r, []sample.TimeDistributions{sample.Awkward, sample.Spread}[seed%2]).Shuffled(r)
			for v := range problem.Tasks {
				problem.Tasks[v].Width[placement.B] = 1 + r.IntN(6)/5
			}
			j := jobOf(t, problem, p.Slots)
			j.Tenant, j.Priority, j.Arrival, j.Problem.Settings.Slots = r.IntN(len(p.Tenants)), r.Int32N(2), -r.Int64N(1000), [2]int{r.IntN(3), 0}
			p.Jobs = append(p.Jobs, j)
		}
		bookings := Plan(t.Context(), p)
		check := func(what string, slots [2]int, takes func(int) bool) {
			if problem, s := joined(p, bookings, takes); oracle.CheckSchedule(problem, slots, s) != nil {
				t.Fatalf("seed %d, %s: %v", seed, what, oracle.CheckSchedule(problem, slots, s))
			}
		}
		check("the pools", [2]int(p.Slots[:2]), func(int) bool { return true })
		for i, j := range p.Jobs {
			check("a job's own slots", j.Problem.Settings.Slots, func(other int) bool { return other == i })
			check("a tenant's cap", [2]int(p.Tenants[j.Tenant].Slots[:2]), func(other int) bool { return p.Jobs[other].Tenant == j.Tenant })
		}
		if diff := cmp.Diff(bookings, Plan(t.Context(), p)); diff != "" {
			t.Fatalf("seed %d: a second plan differs: %s", seed, diff)
		}
	}
}

// leastTotalFinish tries every placement and order of jobs that are chains, on one slot of each pool.
func leastTotalFinish(chains [][]placement.Task, done []int, ready []int64, free [2]int64) int64 {
	least, total, complete := int64(math.MaxInt64), int64(0), true
	for i, chain := range chains {
		if total += ready[i]; done[i] == len(chain) {
			continue
		}
		complete = false
		for pool, time := range chain[done[i]].Time {
			before, after := ready[i], free
			after[pool] = max(before, free[pool]) + time
			done[i], ready[i] = done[i]+1, after[pool]
			least = min(least, leastTotalFinish(chains, done, ready, after))
			done[i], ready[i] = done[i]-1, before
		}
	}
	if complete {
		return total
	}
	return least
}

func TestMeanFinishIsNearBruteForce(t *testing.T) {
	t.Parallel()
	const seeds = 150
	var mean, worst float64
	for seed := range seeds {
		r, p := sample.Rand(seed), oneTenant(pools.PerFlavor[int]{1, 1})
		var chains [][]placement.Task
		for range 3 {
			chain := sample.Graph{Tasks: []placement.Task{{Time: sample.Spread.Time(r)}}}
			if r.IntN(2) == 0 {
				chain.Tasks, chain.Edges = append(chain.Tasks, placement.Task{Time: sample.Spread.Time(r)}), []placement.Edge{{From: 0, To: 1}}
			}
			chains, p.Jobs = append(chains, chain.Tasks), append(p.Jobs, jobOf(t, chain, p.Slots))
		}
		var total int64
		for _, b := range Plan(t.Context(), p) {
			total += b.Makespan
		}
		over := float64(total) / float64(leastTotalFinish(chains, make([]int, 3), make([]int64, 3), [2]int64{}))
		if mean, worst = mean+over/seeds, max(worst, over); over < 1 {
			t.Fatalf("seed %d: the plan beats brute force", seed)
		}
	}
	// Brute force may keep a slot idle, which the queue never does.
	if t.Logf("over the least: mean %.3f, worst %.3f", mean, worst); mean > 1.02 || worst > 1.25 {
		t.Fail()
	}
}

func randomJobs(t *testing.T, r *rand.Rand, p *MultiWorkflowProblem) (problems []sample.Graph) {
	t.Helper()
	for range 5 {
		n := 8 + r.IntN(20)
		problem := sample.RandomShape(r, n, 2/float64(n)).WithRandomTimes(r, sample.Spread)
		problems, p.Jobs = append(problems, problem), append(p.Jobs, jobOf(t, problem, p.Slots))
	}
	return problems
}

func TestMeanFinishBeatsHEFTInTurn(t *testing.T) {
	t.Parallel()
	var ours, heft int64
	for seed := range 12 {
		p := oneTenant(pools.PerFlavor[int]{8, 2})
		for _, s := range oracle.HEFTOneAfterAnother(randomJobs(t, sample.Rand(seed), p), [2]int(p.Slots[:2])) {
			heft += s.Makespan
		}
		for _, b := range Plan(t.Context(), p) {
			ours += b.Makespan
		}
	}
	if over := float64(ours) / float64(heft); over > 0.95 {
		t.Errorf("the mean finish is %.3f of HEFT's", over)
	}
}

func TestJobsThatNeverMeetKeepTheirOwnPlans(t *testing.T) {
	p := oneTenant(pools.PerFlavor[int]{1000, 1000})
	randomJobs(t, sample.Rand(1), p)
	for _, p.InputsChanged = range []bool{false, true} {
		for i, b := range Plan(t.Context(), p) {
			if !slices.Equal(b.Flavors, p.Jobs[i].SoloFlavors) || !slices.Equal(b.Start, p.Jobs[i].Rank) {
				t.Errorf("job %d: got %+v, want %+v", i, b, p.Jobs[i].WorkflowPlacement)
			}
		}
	}
}
