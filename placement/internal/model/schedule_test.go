package model

import "testing"

func TestCheck(t *testing.T) {
	g := New([][2]int64{{2, Never}, {1, 1}}, []Arc{{Task: 1, Delay: [2]int64{3, 9}}})
	for name, c := range map[string]struct {
		Schedule
		valid bool
	}{
		"same pool":        {Schedule{Pools: []Pool{0, 0}, Start: []int64{0, 2}}, true},
		"after the delay":  {Schedule{Pools: []Pool{0, 1}, Start: []int64{0, 5}}, true},
		"within the delay": {Schedule{Pools: []Pool{0, 1}, Start: []int64{0, 4}}, false},
		"closed pool":      {Schedule{Pools: []Pool{1, 1}, Start: []int64{0, Never}}, false},
		"before time 0":    {Schedule{Pools: []Pool{0, 0}, Start: []int64{-1, 2}}, false},
	} {
		if err := g.CheckSchedule(c.Schedule); (err == nil) != c.valid {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
