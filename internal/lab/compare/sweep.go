package compare

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

const (
	messageBytes = 32
	diskDelay    = 500 * time.Microsecond
	// idleInstances run one after another, far enough apart to have the links to themselves.
	idleInstances, idlePause = 2, 2 * time.Second
	// maxSilentMembers is the largest cluster in which members are silenced.
	maxSilentMembers = 256
	silentLevels     = 2
	// fewestInstances is as far as a run is cut down to fit.
	fewestInstances = 16
)

// Sweep is a set of runs. In each, a tenth of the members may be faulty, and
// every instance carries one message, of 32 bytes in all but the large runs.
type Sweep struct {
	Sizes     []int
	Instances int
	// RunBytes, unless zero, halves the instances of a run until it fits this memory.
	RunBytes float64
	Network  sim.Network
	Seed     uint64
}

// Scenario is what a run measures.
type Scenario string

// The scenarios.
const (
	Loaded Scenario = "loaded" // all instances are offered at once
	Idle   Scenario = "idle"   // one at a time
	Silent Scenario = "silent" // loaded, with some members silent
	Large  Scenario = "large"  // one source of large bodies
)

// Row is one run.
type Row struct {
	Scenario           Scenario `json:"scenario"`
	Protocol           string   `json:"protocol"`
	Coding             string   `json:"coding,omitempty"` // of a large run
	Rounds             int      `json:"rounds"`
	Members            int      `json:"members"`
	Faults             int      `json:"faults"`
	Silent             int      `json:"silent"`
	Unsafe             float64  `json:"unsafe"`
	Delivered          int      `json:"delivered"`
	Recovered          int      `json:"recovered"`
	InstancesPerSecond float64  `json:"instances_per_second"`
	P50                float64  `json:"p50_ms"`
	// Bytes are those sent for one instance.
	BytesPerMember     float64 `json:"bytes_per_member"`
	VoteBytesPerMember float64 `json:"vote_bytes_per_member"`
	BusiestBytes       float64 `json:"busiest_bytes"`
	// Failure says which property the run lost, if any. Its figures are then void.
	Failure string `json:"failure,omitempty"`

	config sim.Config
}

// Plan lists the sweep's runs, not yet measured.
func (s Sweep) Plan() (rows []Row, _ error) {
	silentSize := slices.Min(s.Sizes)
	for _, size := range s.Sizes {
		if size <= maxSilentMembers {
			silentSize = max(silentSize, size)
		}
	}
	for _, size := range s.Sizes {
		faults := min(max(size/10, 1), (size-1)/3)
		for _, name := range Contenders {
			if name == OneRoundWBB && size <= 5*faults {
				continue
			}
			contender, err := NewContender(name, size, faults)
			if err != nil {
				return nil, err
			}
			row := Row{Scenario: Loaded, Protocol: name, Rounds: contender.Params.Rounds, Members: size, Faults: faults, Unsafe: contender.Unsafe, config: sim.Config{
				Members: size, Params: contender.Params, Machine: contender.Machine, Seed: s.Seed,
				Network: s.Network, DiskDelay: diskDelay, Load: sim.Load{Instances: s.Instances, Size: messageBytes},
			}}
			row.fit(s.RunBytes)
			rows = append(rows, row, row.idle())
			for level := 1; size == silentSize && level <= min(silentLevels, faults); level++ {
				rows = append(rows, row.silenced(faults*level/min(silentLevels, faults)))
			}
		}
		large, err := s.planLarge(size, faults)
		if err != nil {
			return nil, err
		}
		rows = append(rows, large...)
	}
	return rows, nil
}

// fit cuts a run down. It is the all-to-all protocols of large clusters that need
// it, and they load all members evenly however few the instances are.
func (r *Row) fit(bytes float64) {
	for load := &r.config.Load; bytes > 0 && r.Estimate().Bytes > bytes && load.Instances > fewestInstances; {
		load.Instances /= 2
	}
}

// Instances is how many the run offers.
func (r Row) Instances() int { return r.config.Load.Instances }

func (r Row) idle() Row {
	r.Scenario, r.config.Load.Instances, r.config.Load.Interval = Idle, idleInstances, idlePause
	return r
}

func (r Row) silenced(count int) Row {
	r.Scenario, r.Silent = Silent, count
	r.config.Adversary = func(w *sim.World) {
		for member := range wire.MemberID(count) {
			w.Corrupt(member)
			w.Silence(member)
		}
	}
	return r
}

// Estimate is what the run will take.
func (r Row) Estimate() sim.Estimate { return r.config.Estimate() }

// Measure fills in the rows, on all cores and within memory bytes. It tells
// progress the share of the work that is done.
func Measure(ctx context.Context, rows []Row, memory int64, progress func(share float64)) error {
	var order []*Row
	var mutex sync.Mutex
	var total, done float64
	for i := range rows {
		order, total = append(order, &rows[i]), total+rows[i].Estimate().Seconds
	}
	slices.SortStableFunc(order, func(a, b *Row) int { return cmp.Compare(b.Estimate().Seconds, a.Estimate().Seconds) })

	bytesOf := func(row *Row) int64 { return int64(row.Estimate().Bytes) }
	return runWithin(ctx, order, runtime.GOMAXPROCS(0), memory, bytesOf, func(ctx context.Context, row *Row) error {
		estimate, counted := row.Estimate(), 0.0
		advance := func(deliveries, due int) {
			mutex.Lock()
			defer mutex.Unlock()
			seconds := max(counted, estimate.Seconds*min(1, float64(deliveries)/float64(max(due, 1))))
			done, counted = done+seconds-counted, seconds
			progress(done / total)
		}
		defer advance(1, 1)
		return row.measure(ctx, advance)
	})
}

func (r *Row) measure(ctx context.Context, progress func(done, total int)) error {
	r.config.Progress = progress
	world, err := sim.New(r.config)
	if err != nil {
		return err
	}
	result, err := world.Finish(ctx)
	if err != nil {
		return err
	}
	cost := result.Cost()
	r.Delivered, r.Recovered, r.InstancesPerSecond = result.Delivered, result.Recovered, result.Throughput()
	r.P50 = float64(result.P50) / float64(time.Millisecond)
	r.BytesPerMember, r.VoteBytesPerMember, r.BusiestBytes = cost.Bytes, cost.VoteBytes, cost.BusiestBytes
	if len(result.Violations) > 0 {
		r.Failure = fmt.Sprint(result.Violations[0])
	}
	return nil
}
