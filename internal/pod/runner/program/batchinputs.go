package program

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/store"
)

// itemInputs puts each item's inputs in place. An input that the last item had too, such as a model, stays unless that item has changed it.
type itemInputs struct {
	job   *runner.BatchInstructions
	items []runner.BatchItem
	store *store.Store
	// placed has what is in place for each entry of consumes.
	placed []placedInput
	// prefetched gets the error of each download for the next item, by the entry's index. It is nil if none is under way.
	prefetched chan map[int]error
}

type placedInput struct {
	// input is nil if nothing is in place.
	input *runner.BatchInput
	files fileStamps
}

const stagingFolder = "next"

func (in *itemInputs) stagedPath(input *runner.BatchInput) string {
	return filepath.Join(in.job.InputsFolder, stagingFolder, input.Target)
}

// pathOf returns where the runner finds an input that is in place.
func (in *itemInputs) pathOf(input *runner.BatchInput) string {
	if input.Mounted {
		return filepath.Join(in.job.InputsFolder, input.Target)
	}
	return filepath.Clean(input.Path)
}

// prefetch begins to download those inputs of item i that the item before it does not have.
func (in *itemInputs) prefetch(ctx context.Context, i int) {
	if i == len(in.items) || len(in.items[i].Inputs) == 0 {
		return
	}
	done := make(chan map[int]error, 1)
	in.prefetched = done
	go func() {
		errs := map[int]error{}
		for j := range in.items[i].Inputs {
			if !in.isRepeated(i, j) {
				errs[j] = in.download(ctx, &in.items[i].Inputs[j])
			}
		}
		done <- errs
	}()
}

func (in *itemInputs) isRepeated(i, j int) bool {
	return i > 0 && i < len(in.items) && reflect.DeepEqual(in.items[i].Inputs[j], in.items[i-1].Inputs[j])
}

func (in *itemInputs) download(ctx context.Context, input *runner.BatchInput) (err error) {
	staged := in.stagedPath(input)
	if err := errors.Join(removeAll(staged), os.MkdirAll(filepath.Dir(staged), 0o755)); err != nil {
		return err
	}
	if in.store == nil && len(input.Parts) > 0 {
		if in.store, err = openStore(ctx, *in.job.Store); err != nil {
			return err
		}
		adaptStoreToMemoryLimit(in.store, in.job.MemoryLimit)
	}
	root, err := os.OpenRoot(filepath.Dir(staged))
	if err != nil {
		return err
	}
	defer root.Close()
	return fetchInput(ctx, in.store, &input.InputToFetch, root, in.job.Namespace)
}

// putInPlace replaces the last item's inputs with those of item i.
func (in *itemInputs) putInPlace(ctx context.Context, i int) error {
	var downloaded map[int]error
	if in.prefetched != nil {
		downloaded, in.prefetched = <-in.prefetched, nil
	}
	inputs := in.items[i].Inputs
	if i == 0 {
		in.placed = make([]placedInput, len(inputs))
	}
	var outdated []int
	for j := range inputs {
		if in.canStay(&in.placed[j], &inputs[j]) {
			continue
		}
		if old := in.placed[j].input; old != nil && !old.Mounted {
			if err := removeAll(in.pathOf(old)); err != nil {
				return fmt.Errorf("%w: %w", err, errNeedsNewPod)
			}
		}
		in.placed[j], outdated = placedInput{}, append(outdated, j)
	}
	for _, j := range outdated {
		// An init container has downloaded the first item's mounted inputs.
		if i > 0 || !inputs[j].Mounted {
			if err := in.replace(ctx, &inputs[j], j, downloaded); err != nil {
				return err
			}
		}
		if in.placed[j].input = &inputs[j]; in.isRepeated(i+1, j) {
			in.placed[j].files = stampFiles(in.pathOf(&inputs[j]))
			// A file's time has a coarse clock, and must differ after any change that the item makes.
			time.Sleep(15 * time.Millisecond)
		}
	}
	return nil
}

func (in *itemInputs) canStay(placed *placedInput, wanted *runner.BatchInput) bool {
	return placed.files != nil && reflect.DeepEqual(placed.input, wanted) && maps.Equal(placed.files, stampFiles(in.pathOf(wanted)))
}

func (in *itemInputs) replace(ctx context.Context, input *runner.BatchInput, j int, downloaded map[int]error) error {
	err, prefetched := downloaded[j]
	if !prefetched {
		err = in.download(ctx, input)
	}
	staged, target := in.stagedPath(input), in.pathOf(input)
	switch _, missing := os.Lstat(target); {
	case err != nil:
		return fmt.Errorf("fetching %s: %w", input.Path, err)
	case input.Mounted:
		if err := replaceContents(staged, target); err != nil {
			return fmt.Errorf("replacing %s: %w: %w", input.Path, err, errNeedsNewPod)
		}
		return nil
	case missing == nil:
		err = errors.New("it exists already")
	default:
		err = errors.Join(os.MkdirAll(filepath.Dir(target), 0o755), move(staged, target))
	}
	if err != nil {
		return fmt.Errorf("fetching %s: %w; in a batch, give all items the same path, or paths in a folder that is empty", input.Path, err)
	}
	return nil
}
