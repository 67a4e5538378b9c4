package estimate

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const learnedTask = "history: h\ntasks: [{name: t, duration: {a: auto, b: auto}}]"

func TestAWarmStartShowsThatTheEarlierOnesWereCold(t *testing.T) {
	for samples, want := range map[string]time.Duration{
		"{duration: 94s}": 94 * time.Second,
		"{duration: 94s}, {duration: 94s}, {duration: 1s}": time.Second,
	} {
		if got := estimatesOf(t, learnedTask, "startup: {b: ["+samples+"]}").StartupTime(placement.B); got.Round(time.Second) != want {
			t.Errorf("%s: got %s, want %s", samples, got, want)
		}
	}
}

func TestAStartupThatKeepsAFasterPoolUnusedIsMeasuredAgain(t *testing.T) {
	runs := func(duration string, days ...int) string {
		var samples []string
		for _, day := range days {
			samples = append(samples, fmt.Sprintf("{duration: %s, at: '2026-01-%02dT00:00:00Z', id: run%d}", duration, day, day))
		}
		return "[" + strings.Join(samples, ", ") + "]"
	}
	for _, c := range []struct {
		onB, onA []int
		due      bool
	}{{[]int{3}, []int{1, 2}, false}, {[]int{3}, []int{1, 2, 4}, true}, {[]int{3, 5}, []int{4, 6, 7}, false}, {[]int{3, 5}, []int{4, 6, 7, 8}, true}} {
		e := estimatesOf(t, learnedTask, fmt.Sprintf("{tasks: [{name: t, a: %s, b: %s}], startup: {a: %s, b: %s}}",
			runs("40s", c.onA...), runs("5s", c.onB...), runs("1s", c.onA...), runs("94s", c.onB...)))
		if pool, due := e.startupTrialDue(new(e.ForTask(0))); due != c.due || (due && pool != placement.B) {
			t.Errorf("%+v: got pool %s, %t", c, pool, due)
		}
	}
}

func TestGuessedNodeTimesAreAssumptions(t *testing.T) {
	e := estimatesOf(t, "tasks: [{name: t, duration: {b: 1s}}]", "{}")
	e.Nodes[placement.B].AutoscalingSettings = (&pools.Pool{Autoscaling: &pools.Autoscaling{BootTime: "auto", IdleTime: "auto"}}).AutoscalingSettings()
	if _, got := e.DescribeDurationSources(); strings.Join(got, "; ") != "a node of pool B takes 2m to come; an empty node of pool B stays for 10m" {
		t.Errorf("got %q", got)
	}
}
