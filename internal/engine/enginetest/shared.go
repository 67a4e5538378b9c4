package enginetest

import (
	"fmt"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// SharedWorld runs several Worlds that share one clock and the slots of the same pools.
type SharedWorld struct {
	testing.TB
	Ledger *capacity.SlotLedger
	Worlds []*World
	// Now is an offset from the Epoch.
	Now time.Duration
	// GrantsAtOnce makes the shared pools give out slots in the middle of a decision, and not only between decisions. NewGrants
	// counts the requests that got slots in the middle of a decision.
	GrantsAtOnce bool
	NewGrants    int
}

// NewSharedWorld returns a SharedWorld with the pools of a pools file.
func NewSharedWorld(t testing.TB, poolsFile string) *SharedWorld {
	parsed, err := pools.Parse([]byte(poolsFile))
	if err != nil {
		t.Fatal(err)
	}
	return &SharedWorld{TB: t, Ledger: capacity.NewSlotLedger(parsed)}
}

// WorkflowKeyOfWorld returns the namespace and name under which World i asks for the shared pools' slots. Each namespace has 50 Worlds.
func WorkflowKeyOfWorld(i int) types.NamespacedName {
	return types.NamespacedName{Namespace: fmt.Sprint("n", i/50), Name: fmt.Sprint(i)}
}

// Add adds the World of a spec, and settles.
func (s *SharedWorld) Add(spec string) *World {
	w := NewWorld(s, spec)
	s.Worlds = append(s.Worlds, w)
	s.SetClockAndSettle(s.Now)
	return w
}

// Decide makes and carries out one decision of World i, and then gives out any free slots.
func (s *SharedWorld) Decide(i int) (acted bool) {
	w := s.Worlds[i]
	w.Now = Epoch.Add(s.Now)
	w.Allocation = s.Ledger.SlotAllocationFor(WorkflowKeyOfWorld(i), w.Now)
	report := func(request *capacity.SlotRequest) (anyGranted bool) {
		s.Ledger.ReportPodsAndRequest(WorkflowKeyOfWorld(i), taskpod.PodsHoldingSlots(w.Pods, w.pools.Flavors(), w.Now), request, w.Now)
		return len(s.Ledger.AssignFreeSlots(w.Now)) > 0
	}
	if s.GrantsAtOnce {
		w.ledger = func(request *capacity.SlotRequest) map[naming.Attempt]capacity.QueuePosition {
			if report(request) {
				s.NewGrants++
			}
			return s.Ledger.SlotAllocationFor(WorkflowKeyOfWorld(i), w.Now).Positions
		}
	}
	acted = w.Step()
	return report(w.Last.SlotRequest) || acted
}

// SetClockAndSettle moves the clock to an offset from the Epoch. It then runs the Worlds' decisions and the joint plan of all Workflows
// until nothing more changes.
func (s *SharedWorld) SetClockAndSettle(offset time.Duration) {
	s.Now = offset
	for quiet, rounds := 0, 0; quiet < 2; quiet, rounds = quiet+1, rounds+1 {
		for i := range s.Worlds {
			if s.Decide(i) {
				quiet = -1
			}
		}
		if round := s.Ledger.NextJointReplan(Epoch.Add(offset)); round != nil {
			s.Ledger.PlanAllWorkflows(s.Context(), round)
			quiet = -1
		}
		if rounds > 30 {
			s.Fatal("the decisions do not settle")
		}
	}
}
