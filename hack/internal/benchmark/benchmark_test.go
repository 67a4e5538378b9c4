package benchmark

import (
	"context"
	"errors"
	"fmt"
	"testing"
)

func TestSectionsRunInTheOrderAskedForUntilOneFails(t *testing.T) {
	for only, want := range map[string]string{"": "[a b] broken", "c,a": "[c a] <nil>", "a,d": `[] -only: no section is named "d"; there are a, b, c`} {
		var ran []string
		section := func(name string, err error) Section {
			return Section{name, func(context.Context) error { ran = append(ran, name); return err }}
		}
		err := runSections(t.Context(), []Section{section("a", nil), section("b", errors.New("broken")), section("c", nil)}, only)
		if got := fmt.Sprint(ran, " ", err); got != want {
			t.Errorf("-only %q: got %s", only, got)
		}
	}
}

func TestSeries(t *testing.T) {
	s := Measurements{8, 1, 2, 4}
	if got := fmt.Sprintf("%g %g %.3f %s %s", s.Median(), s.Mean(), s.GeometricMean(), s.FormatLast(), s.FormatMedianAndRange()); got != "3 3.75 2.828 4.000 3.00 (1.00 to 8.00)" {
		t.Errorf("got %s", got)
	}
}
