package taskpod

import (
	"testing"
	"time"

	"github.com/duopool/duopool/internal/spec/naming"
)

func TestOnlyATasksPodThatMayRunHoldsSlots(t *testing.T) {
	now, attempt := time.Unix(1000, 0), naming.Attempt{Task: "t", Number: 1}
	for name, c := range map[string]struct {
		pod   Pod
		holds bool
	}{
		"running":                  {Pod{Attempt: attempt, Busy: true}, true},
		"ended":                    {Pod{Attempt: attempt}, false},
		"behind Kueue's gate":      {Pod{Attempt: attempt, Busy: true, AwaitsKueue: true}, false},
		"a transfer":               {Pod{Attempt: naming.Attempt{Task: "t", Number: 1, Transfer: "copy"}, Busy: true}, false},
		"being stopped":            {Pod{Attempt: attempt, Busy: true, GraceEndsAt: now.Add(1 - LostNodeTimeout)}, true},
		"deleted on a silent node": {Pod{Attempt: attempt, Busy: true, GraceEndsAt: now.Add(-LostNodeTimeout)}, false},
	} {
		if got := PodsHoldingSlots([]*Pod{&c.pod}, nil, now); (len(got) == 1) != c.holds {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
