package compare

import (
	"fmt"
	"math"

	"github.com/witnesscast/witnesscast/internal/lab/report"
)

// Find returns a contender's run, without silent members.
func Find(rows []Row, scenario Scenario, protocol string, members int) Row {
	for _, row := range rows {
		if row.Scenario == scenario && row.Protocol == protocol && row.Members == members {
			return row
		}
	}
	return Row{}
}

// Page charts measured rows.
func (s Sweep) Page(rows []Row) report.Page {
	bytesAxis := report.Axis{Label: "Bytes sent for one instance", Base: 10}
	relative := func(measure func(Row) float64) func(Row) float64 {
		return func(r Row) float64 { return measure(r) / measure(Find(rows, r.Scenario, Bracha, r.Members)) }
	}
	throughput, latency := func(r Row) float64 { return r.InstancesPerSecond }, func(r Row) float64 { return r.P50 }
	page := report.Page{
		Title: "Witnesses against Bracha and the sampled broadcast",
		Paragraphs: []string{
			fmt.Sprintf("Simulated links of %s Mbit/s and %v, with a tenth of the members allowed to be faulty. "+
				"Each loaded run offers %d instances at once, spread over the members, each with one message of %d bytes. "+
				"Signatures, disk writes and the secrets that move witnesses are on.",
				report.Number(s.Network.Bandwidth/1e6), s.Network.Latency, s.Instances, messageBytes),
			"bracha and wbb vote in two rounds, and bracha-1 and wbb-1 in one. " +
				"wbb and wbb-1 have the planner's committees, for a risk of 1e-9 over the cluster's life. wbb-paper and sampled have the sizes " +
				"of the paper's evaluation, which are far less safe. All share one encoding, one way to batch, and one network.",
		},
		Charts: []report.Chart{
			bySize(rows, Loaded, relative(throughput), report.Chart{
				Name: "throughput", Title: "Throughput, relative to Bracha", Y: report.Axis{Label: "Times Bracha's"},
				Caption: "The busiest link sets it. The paper's eight committees put all the work on a few members.",
			}),
			bySize(rows, Loaded, relative(latency), report.Chart{
				Name: "latency-loaded", Title: "Latency under load, relative to Bracha", Y: report.Axis{Label: "Times Bracha's"},
				Caption: "The median time from proposal to delivery. Lower is better.",
			}),
			bySize(rows, Idle, relative(latency), report.Chart{
				Name: "latency-idle", Title: "Latency on idle links, relative to Bracha", Y: report.Axis{Label: "Times Bracha's"},
				Caption: "One instance at a time. Witnesses take five message delays in two rounds and three in one, and Bracha three and two.",
			}),
			bySize(rows, Loaded, func(r Row) float64 { return r.BytesPerMember }, report.Chart{
				Name: "mean-bytes", Title: "Traffic of the mean member", Y: bytesAxis, Caption: "Every encoded message, without the overhead of packets.",
			}),
			bySize(rows, Loaded, func(r Row) float64 { return r.VoteBytesPerMember }, report.Chart{
				Name: "vote-bytes", Title: "Traffic of the mean member, in votes alone", Y: bytesAxis,
				Caption: "This leaves out the gossip by which the sampled broadcast spreads each body.",
			}),
			bySize(rows, Loaded, func(r Row) float64 { return r.BusiestBytes }, report.Chart{
				Name: "busiest-bytes", Title: "Traffic of the busiest member", Y: bytesAxis, Caption: "The member that sent most over the whole run.",
			}),
			bySize(rows, Loaded, func(r Row) float64 { return r.Unsafe }, report.Chart{
				Name: "risk", Title: "Chance that one instance is unsafe", Y: report.Axis{Label: "Chance", Base: 10},
				Caption: "Where a protocol has no point, its chance is zero: always for Bracha, and for witnesses wherever k is above f. " +
					"The figure for sampled is an estimate, and counts lost progress too, since it has no recovery.",
			}),
			bySilence(rows),
		},
	}
	page.Charts = append(page.Charts, largeCharts(rows)...)
	for _, row := range rows {
		if row.Scenario == Loaded && row.Instances() < s.Instances {
			page.Paragraphs = append(page.Paragraphs, fmt.Sprintf(
				"To fit in memory, %s with %d members ran %d instances. Its packets are less full for that, which understates its throughput.", row.Protocol, row.Members, row.Instances()))
		}
		if row.Failure != "" {
			page.Paragraphs = append(page.Paragraphs, fmt.Sprintf("Not charted: %s with %d members, %d of them silent, failed: %s", row.Protocol, row.Members, row.Silent, row.Failure))
		}
	}
	return page
}

func (r Row) valid(value float64) float64 {
	if r.Failure != "" {
		return math.NaN()
	}
	return value
}

func bySize(rows []Row, scenario Scenario, measure func(Row) float64, chart report.Chart) report.Chart {
	chart.X = report.Axis{Label: "Members", Base: 2}
	for _, name := range Contenders {
		series := report.Series{Name: name, Dashed: name == Bracha}
		for _, row := range rows {
			if value := row.valid(measure(row)); row.Scenario == scenario && row.Protocol == name && !math.IsNaN(value) {
				series.Add(float64(row.Members), value)
			}
		}
		chart.Series = append(chart.Series, series)
	}
	return chart
}

func bySilence(rows []Row) report.Chart {
	chart := report.Chart{
		Name: "silent", Title: "Throughput with silent members", X: report.Axis{Label: "Silent members"}, Y: report.Axis{Label: "Instances a second"},
		Caption: "A committee with too few members left waits for a timeout, and then pays for recovery.",
	}
	for _, name := range Contenders {
		series := report.Series{Name: name, Dashed: name == Bracha}
		for _, row := range rows {
			if row.Scenario != Silent || row.Protocol != name || row.Failure != "" {
				continue
			}
			if len(series.Points) == 0 {
				chart.Title = fmt.Sprintf("Throughput with 0 to %d of %d members silent", row.Faults, row.Members)
				series.Add(0, Find(rows, Loaded, name, row.Members).InstancesPerSecond)
			}
			series.Add(float64(row.Silent), row.InstancesPerSecond)
		}
		chart.Series = append(chart.Series, series)
	}
	return chart
}
