package compare

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/lab/report"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

const (
	largeBytes = 1_000_000
	// Past these, a whole body takes longer to reach everyone than the longest timeout.
	maxLargeMembers, minLargeBandwidth = 64, 10e6
	// Whole bodies fill the source's link from the first. Pieces first have a pipeline to fill.
	wholeInstances, codedInstances = 2, 24
)

// planLarge lists the runs in which one source sends large bodies: whole, and then coded.
func (s Sweep) planLarge(members, faults int) (rows []Row, _ error) {
	if members > maxLargeMembers || s.Network.Bandwidth < minLargeBandwidth {
		return nil, nil
	}
	contender, err := NewContender("auto", members, faults)
	for _, coding := range []engine.Coding{engine.CodingNever, engine.CodingAlways} {
		instances := wholeInstances
		if coding == engine.CodingAlways {
			instances = min(codedInstances, max(s.Instances, wholeInstances))
		}
		rows = append(rows, Row{
			Scenario: Large, Protocol: "auto", Coding: coding.String(), Rounds: contender.Params.Rounds, Members: members, Faults: faults, Unsafe: contender.Unsafe,
			config: sim.Config{
				Members: members, Params: contender.Params, Coding: coding, Seed: s.Seed, Network: s.Network, DiskDelay: diskDelay,
				Load: sim.Load{Instances: instances, Size: largeBytes, Sources: 1},
			},
		})
	}
	return rows, err
}

// Coded is a large run in pieces, beside its twin with whole bodies.
type Coded struct {
	Row
	Whole Row
}

// Gain is how many times as fast the pieces are.
func (c Coded) Gain() float64 { return c.InstancesPerSecond / c.Whole.InstancesPerSecond }

// CodedRuns pairs up the large runs that did not fail.
func CodedRuns(rows []Row) (pairs []Coded) {
	for _, row := range rows {
		if whole := Find(rows, Large, row.Protocol, row.Members); row.Coding == engine.CodingAlways.String() && row.Failure+whole.Failure == "" {
			pairs = append(pairs, Coded{row, whole})
		}
	}
	return pairs
}

// largeCharts is empty if there was no large run.
func largeCharts(rows []Row) []report.Chart {
	coded, whole := report.Series{Name: "in pieces"}, report.Series{Name: "whole", Dashed: true}
	for _, c := range CodedRuns(rows) {
		coded.Add(float64(c.Members), c.InstancesPerSecond)
		whole.Add(float64(c.Members), c.Whole.InstancesPerSecond)
	}
	if len(coded.Points) == 0 {
		return nil
	}
	return []report.Chart{{
		Name: "coded", Title: "One source of large bodies", Series: []report.Series{coded, whole},
		X: report.Axis{Label: "Members", Base: 2}, Y: report.Axis{Label: "Bodies a second", Base: 10},
		Caption: fmt.Sprintf("Each has %d bytes. Sent whole, a body crosses its source's link once for each member. In pieces it crosses every link little more than once.", largeBytes),
	}}
}
