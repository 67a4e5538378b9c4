package locks

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func workflow(n int) *metav1.ObjectMeta {
	name := fmt.Sprint("w", n)
	return &metav1.ObjectMeta{Name: name, UID: types.UID(name), CreationTimestamp: metav1.Unix(int64(n), 0)}
}

func mutexes(names ...string) (locks []v1alpha1.Lock) {
	for _, name := range names {
		locks = append(locks, v1alpha1.Lock{Name: name, Slots: 1})
	}
	return locks
}

func expectHolders(t *testing.T, table *v1alpha1.LockTable, want ...string) {
	t.Helper()
	var got []string
	for _, holder := range table.Holders {
		got = append(got, holder.Workflow)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%q hold locks, want %q", got, want)
	}
}

func TestWaiterForTwoLocksIsNotOvertaken(t *testing.T) {
	table := &v1alpha1.LockTable{}
	for n, wanted := range [][]string{{"a"}, {"a", "b"}, {"b"}, {"c"}} {
		SetClaims(table, workflow(n), []Claim{{Task: "t", Locks: mutexes(wanted...)}})
	}
	expectHolders(t, table, "w0", "w3")
	for uid, want := range map[types.UID]string{"w1": "the lock a is held by the task t of w0", "w2": "the lock b goes to the task t of w1 first"} {
		if got := StandingOf(table, uid).Waiting["t"].Message; got != want {
			t.Errorf("%s is told %q, want %q", uid, got, want)
		}
	}
	isFirst := func(c v1alpha1.LockClaim) bool { return c.UID == "w0" }
	RemoveWaiters(table, isFirst)
	expectHolders(t, table, "w0", "w3")
	Remove(table, isFirst)
	expectHolders(t, table, "w3", "w1")
}

func TestLeastSlotsCount(t *testing.T) {
	table := &v1alpha1.LockTable{}
	for n, slots := range []v1alpha1.PositiveInt{9, 2, 9} {
		SetClaims(table, workflow(n), []Claim{{Locks: []v1alpha1.Lock{{Name: "a", Slots: slots}}}})
	}
	expectHolders(t, table, "w0", "w1")
	SetClaims(table, workflow(1), nil)
	expectHolders(t, table, "w0", "w2")
}

func TestClaimInUseKeepsItsLocks(t *testing.T) {
	table := &v1alpha1.LockTable{}
	SetClaims(table, workflow(0), []Claim{{Locks: mutexes("a"), InUse: true}})
	SetClaims(table, workflow(1), []Claim{{Locks: mutexes("a")}})
	SetClaims(table, workflow(0), []Claim{{Locks: mutexes("renamed"), InUse: true}})
	expectHolders(t, table, "w0")
	SetClaims(table, workflow(0), []Claim{{Locks: mutexes("renamed")}})
	expectHolders(t, table, "w1", "w0")
}

// simulatedRun holds the locks of its first claim throughout, and those of its tasks each for a while.
type simulatedRun struct {
	meta   *metav1.ObjectMeta
	own    Claim
	tasks  []Claim
	failed bool
}

func randomRun(random *rand.Rand, n int, nested bool) *simulatedRun {
	pick := func(most int, except []v1alpha1.Lock) (locks []v1alpha1.Lock) {
		for _, i := range random.Perm(4)[:random.IntN(most+1)] {
			if name := fmt.Sprint(i); !slices.ContainsFunc(except, func(l v1alpha1.Lock) bool { return l.Name == name }) {
				locks = append(locks, v1alpha1.Lock{Name: name, Slots: v1alpha1.PositiveInt(1 + random.IntN(2))})
			}
		}
		return locks
	}
	run := &simulatedRun{meta: workflow(n)}
	if nested {
		run.own.Locks = pick(2, nil)
	}
	for i := range 1 + random.IntN(3) {
		run.tasks = append(run.tasks, Claim{Task: fmt.Sprint("t", i), Locks: pick(2, run.own.Locks)})
	}
	return run
}

// step lets one task that has its locks end, or fails the run if it must give way.
func (r *simulatedRun) step(table *v1alpha1.LockTable) {
	standing, claims := StandingOf(table, r.meta.UID), []Claim{r.own}
	if standing.Holds(r.own) {
		if i := slices.IndexFunc(r.tasks, standing.Holds); i >= 0 {
			r.tasks = slices.Delete(r.tasks, i, i+1)
		}
		claims = append(claims, r.tasks...)
	}
	for _, wait := range standing.Waiting {
		r.failed = r.failed || wait.InCycle
	}
	if r.failed || len(r.tasks) == 0 {
		claims, r.tasks = nil, nil
	}
	SetClaims(table, r.meta, claims)
}

func TestRandomRunsKeepTheLimitsAndAllEnd(t *testing.T) {
	cycles := 0
	for seed := range uint64(3000) {
		random, table, nested := rand.New(rand.NewPCG(seed, 0)), &v1alpha1.LockTable{}, seed%3 > 0
		var runs []*simulatedRun
		for n := range 2 + random.IntN(5) {
			runs = append(runs, randomRun(random, n, nested))
		}
		for steps := 0; len(runs) > 0; steps++ {
			i := random.IntN(len(runs))
			if runs[i].step(table); runs[i].failed {
				if cycles++; !nested || runs[i].meta.Name == "w0" {
					t.Fatalf("seed %d: %s gave way", seed, runs[i].meta.Name)
				}
			}
			if runs[i].tasks == nil {
				runs = slices.Delete(runs, i, i+1)
			}
			holders := map[string][]v1alpha1.PositiveInt{}
			for _, holder := range table.Holders {
				for _, lock := range holder.Locks {
					if holders[lock.Name] = append(holders[lock.Name], lock.Slots); len(holders[lock.Name]) > int(slices.Min(holders[lock.Name])) {
						t.Fatalf("seed %d: too many hold %s: %+v", seed, lock.Name, table.Holders)
					}
				}
			}
			if steps > 2000 {
				t.Fatalf("seed %d: deadlock: %+v", seed, table)
			}
		}
		if len(table.Holders)+len(table.Waiters) > 0 {
			t.Fatalf("seed %d: claims are left: %+v", seed, table)
		}
	}
	if cycles == 0 {
		t.Error("no seed had a cycle")
	}
}
