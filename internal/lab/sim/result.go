package sim

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// Result is what came of a run. Its figures end with the load, before any probe.
type Result struct {
	Violations []checker.Violation
	// BrokenAssumption says why the run was promised nothing, or is empty.
	BrokenAssumption string
	// Trace tells the story of the first violation's instance. Only Run fills it.
	Trace []string

	// Delivered counts the instances with a correct source's message that every
	// correct member delivered, and Recovered those that any needed recovery for.
	Delivered, Recovered int
	// The others are those of faulty sources, those of a siege, and those that only move witnesses.
	OthersDelivered, OthersRecovered int
	// Convicted counts the members that some correct member has convicted.
	Convicted int
	// Epochs counts those that have ended. Pause is the longest time from handing a
	// change in until every correct member that stays had entered its epoch.
	Epochs int
	Pause  time.Duration
	// Jumps counts the snapshots that correct members have started from.
	Jumps int

	// Elapsed is the simulated time until the last of those Delivered.
	Elapsed time.Duration
	// P50 and P99 are times from a proposal to its delivery, over all members.
	P50, P99 time.Duration
	// Traffic holds what each correct member sent.
	Traffic []Traffic

	// Received counts the messages that machines took in, over the whole run.
	Received uint64
	// Hash sums up every event. Two runs with one Config have the same.
	Hash uint64
}

// Traffic is what a member has sent.
type Traffic struct {
	Messages uint64
	// Bytes counts encoded frames, and VoteBytes those of them that are votes.
	Bytes, VoteBytes uint64
	// EpochBytes counts those of them that close epochs, or tell of them.
	EpochBytes uint64
	// LinkBytes adds the overhead of packets. It leaves out what is still queued.
	LinkBytes uint64
}

func (t *Traffic) count(f *frame) {
	t.Messages++
	t.Bytes += uint64(f.size)
	if f.kind.IsVote() {
		t.VoteBytes += uint64(f.size)
	} else if f.kind == wire.KindClosing || f.kind.SpansEpochs() {
		t.EpochBytes += uint64(f.size)
	}
}

// Cost is traffic for each delivered instance.
type Cost struct {
	// Messages counts those of all correct members.
	Messages float64
	// Bytes, VoteBytes and LinkBytes are the mean member's.
	Bytes, VoteBytes, LinkBytes float64
	// BusiestBytes is the Bytes of the member that sent most.
	BusiestBytes float64
}

// Cost divides the traffic by the instances delivered. It is zero if none was.
func (r *Result) Cost() (cost Cost) {
	if r.Delivered == 0 {
		return cost
	}
	instances, members := float64(r.Delivered), float64(len(r.Traffic))
	var total Traffic
	for _, t := range r.Traffic {
		total = Traffic{Messages: total.Messages + t.Messages, Bytes: total.Bytes + t.Bytes, VoteBytes: total.VoteBytes + t.VoteBytes, LinkBytes: total.LinkBytes + t.LinkBytes}
		cost.BusiestBytes = max(cost.BusiestBytes, float64(t.Bytes)/instances)
	}
	cost.Messages = float64(total.Messages) / instances
	cost.Bytes = float64(total.Bytes) / instances / members
	cost.VoteBytes = float64(total.VoteBytes) / instances / members
	cost.LinkBytes = float64(total.LinkBytes) / instances / members
	return cost
}

// ChangeCost is the bytes that the mean and the busiest member sent for each epoch's end.
func (r *Result) ChangeCost() (mean, busiest float64) {
	for _, t := range r.Traffic {
		each := float64(t.EpochBytes) / float64(max(r.Epochs, 1))
		mean, busiest = mean+each/float64(len(r.Traffic)), max(busiest, each)
	}
	return mean, busiest
}

// Throughput is the instances delivered in a simulated second.
func (r *Result) Throughput() float64 {
	return float64(r.Delivered) / max(r.Elapsed, flushGap).Seconds()
}

// count fills in the figures of the load.
func (w *World) count(r *Result) {
	for _, m := range w.members {
		seq := uint64(0)
		for _, in := range w.checker.Complete(m.id) {
			seq += uint64(in.Messages)
			delivered, recovered := &r.Delivered, &r.Recovered
			if m.faulty || in.Messages == 0 || !m.source.isLoad(seq) {
				delivered, recovered = &r.OthersDelivered, &r.OthersRecovered
			}
			*delivered++
			if in.Recovered {
				*recovered++
			}
		}
		if !m.faulty && m.key != nil {
			r.Traffic = append(r.Traffic, m.traffic)
		}
	}
	r.Epochs = len(w.closings)
	for _, closing := range w.closings {
		r.Pause = max(r.Pause, closing.ended-closing.began)
	}
	if r.Elapsed = w.lastDelivery; len(w.latencies) > 0 {
		slices.Sort(w.latencies)
		r.P50, r.P99 = w.latencies[len(w.latencies)/2], w.latencies[len(w.latencies)*99/100]
	}
}

// judge takes a last look at every member, and fills in the verdict.
func (w *World) judge(r *Result) {
	if r == nil {
		return
	}
	convicted := bitset.New(len(w.members))
	for _, m := range w.members {
		for _, id := range m.convicts() {
			convicted.Add(int(id))
		}
	}
	r.Violations, r.BrokenAssumption = w.checker.Violations(), w.checker.BrokenAssumption()
	r.Jumps = w.checker.Jumps()
	r.Convicted, r.Received, r.Hash = convicted.Count(), w.received, w.hash
	if w.trace != nil {
		r.Trace = w.trace.lines()
	}
}

func (m *member) convicts() []wire.MemberID {
	if m.faulty || m.engine == nil {
		return nil
	}
	status := m.engine.Status()
	m.world.checker.Inspect(m.id, status)
	return status.Beacon.Convicted
}
