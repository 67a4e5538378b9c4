package runstate

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	jsonpatch "github.com/evanphx/json-patch/v5"
	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// store keeps just the slices that the last status names.
type store struct {
	*testing.T
	slices  map[string]*v1alpha1.WorkflowSlice
	layout  SliceLayout
	version int
	// status is the stored one in JSON, and last the State that it stands for.
	status []byte
	last   State
	sent   int
	// noSlices is as for a fixed graph.
	noSlices bool
}

type written struct {
	Status v1alpha1.WorkflowStatus
	Create []*v1alpha1.WorkflowSlice
}

// write applies its patch with the API server's library, and checks that the State can be read back.
func (s *store) write(state State) written {
	s.Helper()
	s.version++
	req := SaveRequest{Owner: &metav1.ObjectMeta{Name: "w", ResourceVersion: fmt.Sprint(s.version)}, State: state, Room: MaxObjectBytes, Changed: sets.New[int]()}
	if s.noSlices {
		req.Room = 0
	}
	req.Relisted = len(state.Status.Tasks) != len(s.last.Status.Tasks)
	for i := 0; !req.Relisted && i < len(state.Status.Tasks); i++ {
		if state.Status.Tasks[i] != s.last.Status.Tasks[i] {
			req.Changed.Insert(i)
		}
	}
	var before, after v1alpha1.Workflow
	_ = json.Unmarshal(s.status, &before)
	write := s.layout.Pack(req)
	raw := write.Patch(&before.Status, "")
	patch, err := jsonpatch.DecodePatch(raw)
	if err == nil {
		s.status, err = patch.Apply(fmt.Appendf(nil, `{"metadata":{"resourceVersion":""},"status":%s}`, toJSON(before.Status)))
	}
	if err = errors.Join(err, json.Unmarshal(s.status, &after)); err != nil || len(s.status) > MaxObjectBytes {
		s.Fatalf("the status has %d bytes: %v", len(s.status), err)
	}
	if write.ApplyTo(&before.Status); string(toJSON(before.Status)) != string(toJSON(after.Status)) {
		s.Fatal("the patch and ApplyTo differ")
	}
	all := map[string]*v1alpha1.WorkflowSlice{}
	for _, name := range after.Status.Slices {
		all[name] = s.slices[name]
	}
	s.sent = len(raw)
	for _, slice := range write.Create {
		if all[slice.Name], s.sent = slice, s.sent+len(slice.Data); len(slice.Data) > MaxObjectBytes {
			s.Fatalf("a slice has %d bytes", len(slice.Data))
		}
	}
	s.slices, s.layout, s.last = all, write.Layout, state
	loaded, _, err := Load(&after.Status, s.get)
	if err != nil || string(toJSON(state)) != string(toJSON(loaded)) {
		s.Fatalf("%v: %.2000s", err, cmp.Diff(state, loaded))
	}
	return written{after.Status, write.Create}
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
			s.last = state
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

func TestOneChangeCostsTheSameAtAnySize(t *testing.T) {
	// The first two fit in the status, and the others do not.
	for _, sizes := range [][2]int{{300, 3000}, {5000, 50_000}} {
		var sent [2]int
		for i, size := range sizes {
			s, state := &store{T: t}, withTasks(size)
			s.write(state)
			state.Status.Tasks, state.Status.Progress = slices.Clone(state.Status.Tasks), "1"
			state.Status.Tasks[270].Phase = v1alpha1.TaskRunning
			s.write(state)
			sent[i] = s.sent
		}
		if sent[1] > sent[0] {
			t.Errorf("%v tasks: %v bytes", sizes, sent)
		}
	}
}

func TestOutputsThatComeOneByOneShareSlices(t *testing.T) {
	s, state := &store{T: t}, withTasks(100)
	for i := range state.Status.Tasks {
		state.Status.Tasks = slices.Clone(state.Status.Tasks)
		state.Status.Tasks[i].Outputs = &v1alpha1.Outputs{"out": fmt.Sprintf("%02000d", i)}
		s.write(state)
	}
	if len(s.slices) > 8 {
		t.Errorf("%d slices", len(s.slices))
	}
}

func TestRandomChangesAreReadBack(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		// It is near the size at which its tasks no longer fit in the status.
		s, state := &store{T: t}, withTasks(3600+random.IntN(900))
		for step := range 12 {
			tasks := slices.Clone(state.Status.Tasks)
			for range random.IntN(100) {
				task := &tasks[random.IntN(len(tasks))]
				task.Attempt, task.Message = task.Attempt+1, fmt.Sprintf("%0*d", random.IntN(2000), step)
				task.Outputs = []*v1alpha1.Outputs{nil, {"small": "1"}, {"large": fmt.Sprintf("%020000d", step)}}[random.IntN(3)]
			}
			if random.IntN(4) == 0 {
				tasks = tasks[random.IntN(300):]
			}
			state.Status.Tasks, state.Status.Progress = tasks, []string{"", "1", "2"}[random.IntN(3)]
			if stored := s.write(state); random.IntN(4) == 0 {
				state, s.layout, _ = Load(&stored.Status, s.get)
				s.last = state
			}
		}
	}
}

func TestAnEditMayLetARunUseSlices(t *testing.T) {
	s, state := &store{T: t}, withTasks(300)
	for i, fixed := range []bool{true, true, false, false, true} {
		state.Status.Tasks = slices.Clone(state.Status.Tasks)
		s.noSlices, state.Status.Tasks[i].Attempt = fixed, 1
		if stored := s.write(state); len(stored.Status.Tasks) != 300 {
			t.Errorf("write %d has %d tasks", i, len(stored.Status.Tasks))
		}
	}
}
