package runstate

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// store keeps just the slices that the last status names.
type store struct {
	*testing.T
	slices  map[string]*v1alpha1.WorkflowSlice
	layout  Layout
	version int
}

func (s *store) write(state State) Packed {
	s.Helper()
	s.version++
	packed := s.layout.Pack(&metav1.ObjectMeta{Name: "w", ResourceVersion: fmt.Sprint(s.version)}, state, MaxObjectBytes)
	all := map[string]*v1alpha1.WorkflowSlice{}
	for _, name := range packed.Status.Slices {
		all[name] = s.slices[name]
	}
	for _, slice := range packed.Create {
		if all[slice.Name] = slice; len(slice.Data) > MaxObjectBytes {
			s.Fatalf("a slice has %d bytes", len(slice.Data))
		}
	}
	if raw, _ := json.Marshal(packed.Status); len(raw) > MaxObjectBytes {
		s.Fatalf("the status has %d bytes", len(raw))
	}
	s.slices, s.layout = all, packed.Layout
	loaded, _, err := Load(&packed.Status, s.get)
	if diff := cmp.Diff(state, loaded); err != nil || diff != "" {
		s.Fatalf("%v: %.2000s", err, diff)
	}
	return packed
}

func (s *store) get(name string) (*v1alpha1.WorkflowSlice, error) {
	if s.slices[name] == nil {
		return nil, errors.New("no such slice")
	}
	return s.slices[name], nil
}

func withTasks(count int) State {
	state := State{Status: v1alpha1.WorkflowStatus{Origin: &v1alpha1.Origin{}}}
	for i := range count {
		state.Status.Tasks = append(state.Status.Tasks, v1alpha1.TaskStatus{Name: fmt.Sprintf("%0200d", i), Phase: v1alpha1.TaskWaiting})
	}
	return state
}

func TestRunThatFitsIsAllInItsStatus(t *testing.T) {
	state := withTasks(3000)
	state.Status.Tasks[0].Outputs = &v1alpha1.Outputs{"small": "1"}
	if packed := (&store{T: t}).write(state); len(packed.Status.Slices) > 0 {
		t.Errorf("it has %d slices", len(packed.Status.Slices))
	}
}

func TestOnlyWhatChangedIsWrittenAgain(t *testing.T) {
	s, state := &store{T: t}, withTasks(5000)
	state.Template = &v1alpha1.WorkflowSpec{RunID: "x"}
	s.write(state)
	state.Status.Tasks = slices.Clone(state.Status.Tasks)
	state.Status.Tasks[4000].Phase = v1alpha1.TaskRunning
	if packed := s.write(state); len(packed.Create) != 1 {
		t.Errorf("it wrote %d slices", len(packed.Create))
	}
}

func TestOutputsAreThoseOfTheLatestAttempt(t *testing.T) {
	s, state, source := &store{T: t}, withTasks(6), rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	for range 25 {
		state.Status.Tasks = slices.Clone(state.Status.Tasks)
		for range 2 {
			task := &state.Status.Tasks[random.IntN(6)]
			task.Attempt, task.Outputs = task.Attempt+1, nil
			for i := range random.IntN(4) {
				noise := make([]byte, []int{3, 3 << 10, 192 << 10}[random.IntN(3)])
				_, _ = source.Read(noise)
				if task.Outputs == nil {
					task.Outputs = &v1alpha1.Outputs{}
				}
				(*task.Outputs)[fmt.Sprint(i)] = base64.StdEncoding.EncodeToString(noise)
			}
		}
		// A restarted controller has only what it reads back.
		if packed := s.write(state); random.IntN(2) == 0 {
			state, s.layout, _ = Load(&packed.Status, s.get)
		}
	}
}

func TestDamagedSliceIsAnError(t *testing.T) {
	s := &store{T: t}
	packed := s.write(withTasks(5000))
	packed.Create[0].Data = packed.Create[0].Data[:50]
	if _, _, err := Load(&packed.Status, s.get); !errors.Is(err, ErrCorrupt) {
		t.Error(err)
	}
}
