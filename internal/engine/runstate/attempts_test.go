package runstate

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestTheListOfAttemptsComesBackWhole(t *testing.T) {
	var status v1alpha1.WorkflowStatus
	var want []v1alpha1.Attempt
	stored := map[string]*v1alpha1.WorkflowSlice{}
	for write, count := range []int{3, 10, 500, 2, 9000, 1} {
		for i := range count {
			attempt := v1alpha1.Attempt{Task: fmt.Sprint(strings.Repeat("x", 40), i), Number: int32(write), FinishedAt: metav1.NewMicroTime(time.Unix(1e9, 0)), Duration: "1s"}
			want, status.Attempts = append(want, attempt), append(status.Attempts, attempt)
		}
		for _, slice := range PackAttempts(&metav1.ObjectMeta{Name: "w", ResourceVersion: fmt.Sprint(write)}, status.Attempts, 0) {
			stored[slice.Name], status.AttemptSlices, status.Attempts = slice, append(status.AttemptSlices, slice.Name), nil
		}
		if size := len(toJSON(status.Attempts)); size > 8<<10 {
			t.Errorf("write %d leaves %d bytes in the status", write, size)
		}
	}
	got, err := LoadAttempts(&status, func(name string) (*v1alpha1.WorkflowSlice, error) { return stored[name], nil })
	if err != nil || !cmp.Equal(want, got) || len(stored) != 4 {
		t.Errorf("got %d attempts from %d slices: %v", len(got), len(stored), err)
	}
	missing := errors.New("missing")
	if _, err := LoadAttempts(&status, func(string) (*v1alpha1.WorkflowSlice, error) { return nil, missing }); !errors.Is(err, missing) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyTheSlicesWithTheNewestAttemptsAreRead(t *testing.T) {
	var names []string
	stored := map[string]*v1alpha1.WorkflowSlice{}
	for n := range 20 {
		slice := ownedSlice(&metav1.ObjectMeta{Name: "w"}, sliceContent{Attempts: []v1alpha1.Attempt{{Number: int32(n)}}}.json())
		if names = append(names, slice.Name); n > 0 {
			stored[slice.Name] = slice
		}
	}
	missing := errors.New("missing")
	get := func(name string) (*v1alpha1.WorkflowSlice, error) {
		if stored[name] == nil {
			return nil, missing
		}
		return stored[name], nil
	}
	got, err := LoadNewestAttempts(names, 10, get)
	if err != nil || len(got) < 10 {
		t.Fatalf("got %d attempts: %v", len(got), err)
	}
	for i, attempt := range got {
		if want := 20 - len(got) + i; int(attempt.Number) != want {
			t.Errorf("got attempt %d in the place of %d", attempt.Number, want)
		}
	}
	if _, err := LoadNewestAttempts(names, 20, get); !errors.Is(err, missing) {
		t.Errorf("got %v", err)
	}
}
