package decide

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// sharedWorld is several worlds on one ledger and one clock.
type sharedWorld struct {
	testing.TB
	ledger *capacity.Ledger
	worlds []*world
	now    time.Duration
	// regrants has each decision made again when its own claim changes its grants.
	regrants bool
}

func share(t testing.TB, file string) *sharedWorld {
	parsed, err := pools.Parse([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return &sharedWorld{TB: t, ledger: capacity.NewLedger(parsed)}
}

func keyOf(i int) types.NamespacedName {
	return types.NamespacedName{Namespace: fmt.Sprint("n", i/50), Name: fmt.Sprint(i)}
}

func (s *sharedWorld) add(spec string) *world {
	w := newWorld(s, spec)
	s.worlds = append(s.worlds, w)
	s.at(s.now)
	return w
}

func (s *sharedWorld) decide(i int) (acted bool) {
	w := s.worlds[i]
	w.Now = epoch.Add(s.now)
	w.Standing = s.ledger.Allocation(keyOf(i), w.Now)
	if w.regrant = nil; s.regrants {
		w.regrant = func(d Decision) *capacity.Allocation {
			s.ledger.Report(keyOf(i), taskpod.HoldingSlots(w.Pods, w.Now), d.Claim, w.Now)
			s.ledger.Dispatch(w.Now)
			return s.ledger.Allocation(keyOf(i), w.Now)
		}
	}
	acted = w.step()
	s.ledger.Report(keyOf(i), taskpod.HoldingSlots(w.Pods, w.Now), w.last.Claim, w.Now)
	return len(s.ledger.Dispatch(w.Now)) > 0 || acted
}

func (s *sharedWorld) at(offset time.Duration) {
	s.now = offset
	for quiet, rounds := 0, 0; quiet < 2; quiet, rounds = quiet+1, rounds+1 {
		for i := range s.worlds {
			if s.decide(i) {
				quiet = -1
			}
		}
		if round := s.ledger.NextRound(epoch.Add(offset)); round != nil {
			s.ledger.Plan(context.Background(), round)
			quiet = -1
		}
		if rounds > 30 {
			s.Fatal("the decisions do not settle")
		}
	}
}

const hog = "tasks: [{name: hog, duration: {b: 1h}}]"

func TestAQueuedTaskSaysWhereItStands(t *testing.T) {
	s := share(t, "b: {slots: 1}")
	s.add(hog)
	s.add("tasks: [{name: a, duration: {b: 1m}}, {name: b, duration: {b: 1m}}]")
	w := s.add("tasks: [{name: c, duration: {b: 10m}}]")
	c := w.task("c")
	if c.Reason != ReasonQueued || c.Queue.Ahead != 2 || c.Queue.ExpectedStartAt.Sub(epoch) != 62*time.Minute ||
		c.Message != "2 tasks ahead of it for pool B; it should start at 2026-01-01T01:02:00Z" {
		t.Errorf("got %+v, %+v", c, c.Queue)
	}
	if p := w.Status.Plan; p.Optimal || p.Makespan != "1h12m0s" || p.LowerBound != "10m0s" || w.Status.ExpectedMakespan != "1h12m0s" {
		t.Errorf("got %+v in %+v", p, w.Status)
	}
	if p := s.worlds[0].Status.Plan; !p.Optimal {
		t.Errorf("the one that was alone has %+v", p)
	}
	w.edit("cancel: true\ntasks: [{name: c, duration: {b: 10m}}]")
	if s.at(time.Second); w.task("c").Queue != nil || s.ledger.Status(placement.B, epoch).WaitingTasks != 2 {
		t.Errorf("got %+v", w.task("c"))
	}
}

func TestPlansFollowOtherWorkflowsAndTheNodes(t *testing.T) {
	const spec = "tasks: [{name: first, duration: {a: 1m}}, {name: second, dependsOn: [first], duration: {a: 10m, b: 1m}}]"
	s := share(t, "b: {slots: 1}")
	first, w := s.add(hog), s.add(spec)
	expect := func(pool v1alpha1.Pool, reason v1alpha1.PoolReason) {
		t.Helper()
		s.at(s.now + time.Second)
		w.expectPool("second", pool, reason)
	}
	expect(v1alpha1.PoolA, v1alpha1.PoolReasonSharing)
	s.ledger.SetSupply(placement.B, capacity.Supply{Slots: 2, Widest: 1})
	expect(v1alpha1.PoolB, "")
	s.ledger.SetSupply(placement.B, capacity.Supply{Slots: 1, Widest: 1})
	expect(v1alpha1.PoolA, v1alpha1.PoolReasonSharing)
	first.end(first.pod("hog"), taskpod.Succeeded, epoch.Add(s.now))
	expect(v1alpha1.PoolB, "")
}

func TestASuspendedWorkflowHasAPlanAndBooksNothing(t *testing.T) {
	const spec = "tasks: [{name: a, duration: {a: 90m, b: 1h}}]"
	s := share(t, "b: {slots: 1}")
	w := s.add("priority: 9\nsuspend: true\n" + spec)
	if other := s.add(spec); w.Status.Plan == nil || other.pod("a").Pool != v1alpha1.PoolB {
		t.Fatalf("got %+v and %+v", w.Status, other.Status)
	}
	w.edit(spec)
	if s.at(time.Minute); w.pod("a").Pool != v1alpha1.PoolA || w.Status.Plan.Makespan != "1h30m0s" {
		t.Errorf("got %+v", w.Status)
	}
}

func TestATaskThatCanNeverFitBooksNothingUntilItCan(t *testing.T) {
	s := share(t, "b: {slots: 1, namespaces: {n0: {maxSlots: 1}}}")
	s.ledger.SetSupply(placement.B, capacity.Supply{})
	w := s.add(hog)
	if task := w.task("hog"); task.Reason != ReasonTooLarge || !strings.Contains(task.Message, "scales from zero") || s.ledger.Allocation(keyOf(0), epoch).Booking.Makespan != 0 {
		t.Errorf("got %+v", task)
	}
	s.ledger.SetSupply(placement.B, capacity.Supply{Slots: 1, Widest: 1})
	if s.at(time.Minute); w.pod("hog") == nil || w.Status.ExpectedMakespan != "1h1m0s" {
		t.Errorf("got %+v", w.Status)
	}
}

func TestARequestInDoubtKeepsItsSlot(t *testing.T) {
	s := share(t, "b: {slots: 1}")
	doubted := newWorld(t, hog)
	doubted.refuses = func(Launch) bool { return true }
	s.worlds = append(s.worlds, doubted)
	for len(doubted.Refusals) == 0 {
		s.decide(0)
		if round := s.ledger.NextRound(epoch); round != nil {
			s.ledger.Plan(t.Context(), round)
		}
	}
	for attempt := range doubted.Refusals {
		doubted.Refusals[attempt] = Refusal{Pool: v1alpha1.PoolB, Reason: "CreateFailed", Since: epoch, RetryAt: epoch.Add(time.Hour), InDoubt: true, DoubtEnds: epoch.Add(time.Minute)}
	}
	other := s.add(hog)
	s.at(time.Minute - time.Second)
	other.expectBusy()
	s.at(time.Minute)
	other.expectBusy("hog")
}

func TestTimeInTheQueueAfterARefusalFailsNothing(t *testing.T) {
	s := share(t, "b: {slots: 1}")
	w := newWorld(t, "pendingTimeout: 1m\n"+hog)
	w.refuses, s.worlds = func(Launch) bool { return true }, append(s.worlds, w)
	s.at(0)
	other := s.add(hog)
	w.refuses = nil
	s.at(time.Second)
	if s.at(time.Hour); w.task("hog").Reason != ReasonQueued {
		t.Fatalf("got %+v", w.task("hog"))
	}
	other.end(other.pod("hog"), taskpod.Succeeded, epoch.Add(time.Hour))
	s.at(time.Hour)
	w.expectBusy("hog")
}

func TestASuspendedWorkflowGivesWayToo(t *testing.T) {
	s := share(t, "b: {slots: 1}")
	w, other := s.add(hog), s.add(hog)
	w.pod("hog").Node, w.pod("hog").UnschedulableSince = "", epoch
	w.edit("suspend: true\n" + hog)
	s.at(0)
	s.at(2 * capacity.LongestWithoutNode)
	other.expectBusy("hog")
}

func TestAPodThatNoNodeFitsGivesWayWhenOthersWait(t *testing.T) {
	s := share(t, "b: {slots: 1}")
	w := s.add(hog)
	pod := w.pod("hog")
	pod.Node, pod.UnschedulableSince, pod.Reason = "", epoch, "Unschedulable"
	s.at(0)
	s.at(2 * capacity.LongestWithoutNode)
	w.expectBusy("hog")
	other := s.add(hog)
	other.expectBusy("hog")
	if task := w.task("hog"); task.Reason != ReasonQueued || task.Disruptions+task.Failures > 0 || w.Status.Fallback != nil {
		t.Errorf("got %+v", w.Status)
	}
}

func TestAGateCountsTowardFallbackOnlyIfAsked(t *testing.T) {
	for asked, want := range map[bool]v1alpha1.Pool{false: v1alpha1.PoolB, true: v1alpha1.PoolA} {
		w := newWorld(t, fmt.Sprintf("pools: {b: {fallbackAfter: 1m, fallbackWhileGated: %t}}\ntasks: [{name: a, duration: {a: 1h, b: 1s}}]", asked))
		w.at(0)
		w.pod("a").Node, w.pod("a").Reason = "", reasonGated
		w.at(59 * time.Second)
		w.expect(v1alpha1.WorkflowRunning, 1)
		if w.at(62 * time.Second); w.pod("a").Pool != want || (asked && w.Status.Fallback.Reason != reasonGated) {
			t.Errorf("asked %t: got %+v", asked, w.Status)
		}
	}
}

// The Workflows are in five namespaces, and each has 50 ready tasks. An operation is all that a reconcile does between
// reading and writing: it decides, reports, gives out slots and decides again.
func BenchmarkDecisionWith200WorkflowsWaiting(b *testing.B) {
	var spec strings.Builder
	spec.WriteString("tasks:\n")
	for i := range 50 {
		fmt.Fprintf(&spec, "- {name: t%d, duration: {a: %dh, b: %dm}}\n", i, 100+i, 1+i)
	}
	s := share(b, "{a: {slots: 64}, b: {slots: 8}}")
	for range 220 {
		s.worlds = append(s.worlds, newWorld(b, "solverTimeLimit: 1ms\n"+spec.String()))
	}
	s.at(0)
	waits := func(task v1alpha1.TaskStatus) bool { return task.Reason == ReasonQueued }
	if waiting := slices.DeleteFunc(slices.Clone(s.worlds), func(w *world) bool { return !slices.ContainsFunc(w.Status.Tasks, waits) }); len(waiting) < 200 {
		b.Fatalf("only %d Workflows wait", len(waiting))
	}
	var slowest time.Duration
	for i := 0; b.Loop(); i = (i + 1) % len(s.worlds) {
		began := time.Now()
		s.decide(i)
		s.decide(i)
		slowest = max(slowest, time.Since(began))
	}
	b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
}
