package dag

import (
	"cmp"
	"time"
	"unicode/utf8"

	metav1validation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const (
	defaultSolverTimeLimit = 10 * time.Second
	maxSlots               = 1_000_000
	maxNameLength          = 253
)

// Settings are the parts of a spec that apply to all its tasks. Arrays are indexed by pool. A time or a limit of 0 means
// that it is not set.
type Settings struct {
	RunID string
	// Priced is true if the spec or the pools file gives prices, even if they are 0.
	Priced bool
	// PricePerHour is for one task, or for each slot that a task takes if PricedBySlot is true.
	PricePerHour pools.PerFlavor[float64]
	PricedBySlot bool
	// Flavors are the cluster's. Scaling says how each is autoscaled, and Autoscaled has those that are.
	Flavors    pools.Flavors
	Scaling    pools.PerFlavor[pools.AutoscalingSettings]
	Autoscaled pools.FlavorSet

	Startup [2]time.Duration
	// Slots limits the running tasks on each pool, and Parallelism limits both pools together. Slots never exceeds
	// Parallelism.
	Slots       [2]int
	Parallelism int
	// FallbackAfter is how long a pod may wait for a node before its task moves to the other pool. It is nil if tasks
	// never move.
	FallbackAfter      [2]*time.Duration
	FallbackWhileGated [2]bool

	// Stores has each pool's store for files. Both are zero if neither pool has a store.
	Stores [2]Store
	Claims []ValidatedVolumeClaim

	// Spread is the standard deviation of the durations that the user wrote, as a fraction of each duration.
	Spread float64
	// Learns is true if the run has a DurationHistory. Trials is true if the run may put a task on a pool in order to
	// measure it there.
	Learns, Trials bool
	// Interruptible is the default for tasks that do not say whether they may be stopped and begun again.
	Interruptible bool

	// At most one of TargetMakespan, MaxSlowdown and TargetCost is set. MaxSlowdown is a fraction of the fastest plan's makespan.
	TargetMakespan time.Duration
	MaxSlowdown    float64
	TargetCost     *float64

	SolverTimeLimit time.Duration
	PendingTimeout  time.Duration
	Timeout         time.Duration
}

// HasAutoscaledPool reports whether the nodes of either pool come and go.
func (s *Settings) HasAutoscaledPool() bool { return s.Autoscaled != 0 }

// DefaultPrices returns the PricePerHour of each pool's default flavor.
func (s *Settings) DefaultPrices() [2]float64 { return [2]float64(s.PricePerHour[:2]) }

// CheckSettings checks every field of a spec except its templates and tasks.
func (c *Checker) CheckSettings(spec *v1alpha1.WorkflowSpec, path *field.Path) Settings {
	s := Settings{
		RunID:           spec.RunID,
		Interruptible:   ptr.Deref(spec.Interruptible, false),
		Scaling:         c.nodePools.Flavors().AutoscalingSettings(),
		Autoscaled:      c.nodePools.Flavors().Autoscaled(),
		Flavors:         c.nodePools.Flavors(),
		SolverTimeLimit: defaultSolverTimeLimit,
		PendingTimeout:  c.parsePositiveDuration(spec.PendingTimeout, path.Child("pendingTimeout")),
		Timeout:         c.parsePositiveDuration(spec.Timeout, path.Child("timeout")),
	}
	if spec.SolverTimeLimit != "" {
		s.SolverTimeLimit = c.parseDuration(spec.SolverTimeLimit, path.Child("solverTimeLimit"))
	}
	c.parsePositiveDuration(spec.LateAfter, path.Child("lateAfter"))
	c.parseDuration(spec.TTLAfterFinished, path.Child("ttlAfterFinished"))
	if policy := spec.FailurePolicy; policy != "" && policy != v1alpha1.FailFast && policy != v1alpha1.Continue {
		c.AddErrors(field.NotSupported(path.Child("failurePolicy"), string(policy),
			[]v1alpha1.FailurePolicy{v1alpha1.FailFast, v1alpha1.Continue}))
	}
	if utf8.RuneCountInString(spec.RunID) > maxNameLength {
		c.AddErrors(field.TooLong(path.Child("runID"), "", maxNameLength))
	}
	for i, key := range spec.PropagateLabels {
		if key != "*" {
			c.AddErrors(metav1validation.ValidateLabelName(key, path.Child("propagateLabels").Index(i))...)
		}
	}
	c.checkHistoryAndSpreadSettings(&s, spec, path)
	c.checkPoolSettings(&s, spec.Pools, path.Child("pools"))
	c.checkTimeAndCostTargets(&s, spec, path)
	c.CheckLocks(spec.Locks, path.Child("locks"))
	if s.Parallelism = int(spec.Parallelism); s.Parallelism < 0 || s.Parallelism > maxSlots {
		c.AddErrors(field.Invalid(path.Child("parallelism"), spec.Parallelism, "must be from 1 to a million; leave it out for no bound"))
	} else if s.Parallelism > 0 {
		s.Slots = [2]int{min(cmp.Or(s.Slots[0], maxSlots), s.Parallelism), min(cmp.Or(s.Slots[1], maxSlots), s.Parallelism)}
	}
	if spec.MaxPendingPods < 0 {
		c.AddErrors(field.Invalid(path.Child("maxPendingPods"), spec.MaxPendingPods, "must be at least 1; leave it out for the default"))
	}
	if limit := spec.MaxFinishedPods; limit != nil && *limit < 0 {
		c.AddErrors(field.Invalid(path.Child("maxFinishedPods"), *limit, "must be at least 0; leave it out for the default"))
	}
	s.Stores, s.Claims = c.resolveStores(spec.Pools, path.Child("pools")), c.checkVolumeClaims(spec.VolumeClaims, path.Child("volumeClaims"))
	return s
}

// poolFields are the pools' names as fields of a spec.
var poolFields = [2]string{"a", "b"}

func (c *Checker) checkPoolSettings(s *Settings, specPools v1alpha1.Pools, path *field.Path) {
	s.Priced = specPools.A.PricePerHour != "" || specPools.B.PricePerHour != ""
	for p, pool := range [2]v1alpha1.PoolSpec{specPools.A, specPools.B} {
		path := path.Child(poolFields[p])
		s.Startup[p] = c.parseDuration(pool.Startup, path.Child("startup"))
		s.FallbackAfter[p] = c.parseOptionalDuration(pool.FallbackAfter, path.Child("fallbackAfter"))
		s.FallbackWhileGated[p] = pool.FallbackWhileGated
		if pool.Slots != nil {
			s.Slots[p] = int(*pool.Slots)
			if *pool.Slots < 1 || *pool.Slots > maxSlots {
				c.AddErrors(field.Invalid(path.Child("slots"), *pool.Slots, "must be from 1 to a million; leave it out for no bound"))
			}
		}
		switch {
		case !s.Priced:
		case pool.PricePerHour == "":
			c.AddErrors(field.Required(path.Child("pricePerHour"), "give pricePerHour for both pools or for neither"))
		default:
			price, errs := pools.ParsePrice(pool.PricePerHour, path.Child("pricePerHour"))
			for id := range pools.FlavorsOf(placement.Pool(p)).All() {
				s.PricePerHour[id] = price
			}
			c.AddErrors(errs...)
		}
	}
	if !s.Priced {
		s.PricePerHour, s.Priced = s.Flavors.SlotPrices()
		s.PricedBySlot = s.Priced
	}
}
