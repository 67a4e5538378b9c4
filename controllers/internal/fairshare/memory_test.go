package fairshare

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/types"
)

const mebibyte = 1 << 20

func TestARunThatDoesNotFitWaitsForOthersToEnd(t *testing.T) {
	var granted []types.NamespacedName
	m := NewMemory(100*mebibyte, func(run types.NamespacedName) { granted = append(granted, run) })
	first, second, third, vast := keyOf("a", 1), keyOf("a", 2), keyOf("a", 3), keyOf("a", 4)
	for _, c := range []struct {
		run       types.NamespacedName
		mebibytes int64
		want      string
	}{
		{first, 99, "<nil>"}, {vast, 150, "raise the controller's memory limit"}, {second, 60, "when other large runs end"}, {third, 60, "about 61Mi"},
		{keyOf("small", 1), 4, "<nil>"},
	} {
		if err := m.Reserve(c.run, c.mebibytes*mebibyte); !strings.Contains(fmt.Sprint(err), c.want) || fmt.Sprint(err) != fmt.Sprint(m.WhyWaiting(c.run)) {
			t.Fatalf("%s: got %v, want %s", c.run, err, c.want)
		}
	}
	m.Release(first, 10*mebibyte)
	m.StopWaiting(third)
	m.Release(second, 0)
	if !slices.Equal(granted, []types.NamespacedName{second}) || m.Held(first) != 10*mebibyte || m.WhyWaiting(vast) == nil {
		t.Errorf("granted %v", granted)
	}
}

func TestTheBudgetHoldsAndNoRunThatFitsWaits(t *testing.T) {
	const budget, namespaces = 200 * mebibyte, 3
	for seed := range uint64(100) {
		rng, m := rand.New(rand.NewPCG(seed, 1)), NewMemory(budget, func(types.NamespacedName) {})
		for range 200 {
			run, bytes := keyOf(fmt.Sprint(rng.IntN(namespaces)), rng.IntN(4)), rng.Int64N(2<<rng.IntN(28))
			if rng.IntN(2) == 0 {
				m.Release(run, bytes/2)
			} else if err := m.Reserve(run, bytes); (err == nil) != (m.Held(run) >= bytes) {
				t.Fatalf("seed %d: got %v with %d of %d bytes", seed, err, m.Held(run), bytes)
			}
			var total int64
			for _, held := range m.byRun {
				total += held
			}
			if total > budget+namespaces*namespaceAllowance || slices.ContainsFunc(m.waiting, m.fits) {
				t.Fatalf("seed %d: %d bytes are held, and %v wait", seed, total, m.waiting)
			}
		}
	}
}
