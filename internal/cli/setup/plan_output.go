package setup

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/lab/report"
	"github.com/witnesscast/witnesscast/plan"
)

// ratedPlan is all that `wcast plan` has to say.
type ratedPlan struct {
	plan.Plan
	// file holds the parameters, if they came from a cluster file or a roster.
	file   *cluster.Params
	rating plan.Rating
	// risky says that the risk is above the accepted one.
	risky    bool
	warnings []string
	// auto is the protocol that auto picks at these rounds.
	auto string
	// The rest are only for the radius rule.
	chain plan.Chain
	times *chainTimes
	walks *plan.Estimate
}

// chainTimes are in steps. A time is null if that failure cannot happen.
type chainTimes struct {
	Gathering *float64 `json:"gathering_time"`
	Liveness  *float64 `json:"liveness_time"`
	BalancedK int      `json:"balanced_k"`
}

func (r *ratedPlan) rate(accepted float64) (err error) {
	if r.rating, err = r.Rate(); err != nil {
		return err
	}
	auto, err := r.Choose("auto", r.Rounds)
	if r.auto = auto.Protocol; r.file != nil {
		r.rating = r.file.Dealing.Weigh(r.rating)
	}
	if r.Protocol == string(cluster.WBB) || r.file == nil {
		r.risky, r.warnings = r.rating.Risk > accepted || r.rating.Risk >= 1, cluster.RiskWarnings(r.rating, accepted)
	}
	if err != nil || r.Rule != "radius" {
		return err
	}
	finite := func(steps float64) *float64 {
		if math.IsInf(steps, 1) {
			return nil
		}
		return &steps
	}
	if r.chain, err = r.Chain(); err == nil {
		r.times = &chainTimes{finite(r.chain.GatheringTime()), finite(r.chain.LivenessTime()), r.chain.BalancedK()}
	}
	return err
}

type planRecord struct {
	Protocol              string   `json:"protocol"`
	Rounds                int      `json:"rounds"`
	Members               int      `json:"members"`
	Faults                int      `json:"faults"`
	Rule                  string   `json:"rule"`
	W                     int      `json:"w"`
	V                     int      `json:"v"`
	K                     int      `json:"k"`
	Unsafe                float64  `json:"unsafe"`
	Stall                 float64  `json:"stall"`
	Risk                  float64  `json:"risk"`
	Steps                 float64  `json:"steps"`
	Lanes                 int      `json:"lanes"`
	Histories             int      `json:"histories"`
	Dims                  int      `json:"dims"`
	Side                  int      `json:"side"`
	RevealDelay           uint64   `json:"reveal_delay"`
	SecretIntervalSeconds float64  `json:"secret_interval_seconds"`
	RotationSeconds       float64  `json:"rotation_seconds"`
	IdleBytesPerSecond    float64  `json:"idle_bytes_per_second"`
	IdleDiskBytesPerDay   float64  `json:"idle_disk_bytes_per_day"`
	MeanVotes             float64  `json:"mean_votes"`
	BusiestVotes          float64  `json:"busiest_votes"`
	BrachaVotes           float64  `json:"bracha_votes"`
	Warnings              []string `json:"warnings"`
	*chainTimes
	*asRunRecord
	MonteCarlo *estimateRecord `json:"monte_carlo,omitempty"`
}

// asRunRecord is for the radius rule, whose committees differ from the paper's model.
type asRunRecord struct {
	MeanW       float64 `json:"mean_w"`
	MeanV       float64 `json:"mean_v"`
	UnsafeAsRun float64 `json:"unsafe_as_run"`
	StallAsRun  float64 `json:"stall_as_run"`
}

type estimateRecord struct {
	Mean       float64 `json:"mean"`
	Low        float64 `json:"low"`
	High       float64 `json:"high"`
	Unfinished int     `json:"unfinished"`
}

func (r ratedPlan) record() planRecord {
	rating := r.rating
	record := planRecord{
		Protocol: r.auto, Rounds: r.Rounds, Members: r.Members, Faults: r.Faults, Rule: r.Rule, W: r.W, V: r.V, K: r.K,
		Unsafe: rating.Unsafe, Stall: rating.Stall, Risk: rating.Risk, Steps: rating.Steps,
		Lanes: r.Lanes, Histories: r.Histories, Dims: r.Dims, Side: r.Side, RevealDelay: r.RevealDelay,
		SecretIntervalSeconds: r.SecretInterval.Seconds(), RotationSeconds: rating.Rotation.Seconds(),
		IdleBytesPerSecond: rating.IdleBytesPerSecond, IdleDiskBytesPerDay: rating.IdleDiskBytesPerDay,
		MeanVotes: rating.MeanVotes, BusiestVotes: rating.BusiestVotes, BrachaVotes: rating.BrachaVotes,
		Warnings: append([]string{}, r.warnings...), chainTimes: r.times, MonteCarlo: (*estimateRecord)(r.walks),
	}
	if r.Rule == "radius" {
		record.asRunRecord = &asRunRecord{rating.MeanW, rating.MeanV, rating.Unsafe, rating.Stall}
	}
	switch {
	case r.file != nil && r.file.Protocol == cluster.Bracha:
		record.Protocol, record.Unsafe, record.Stall, record.Risk = r.Protocol, 0, 0, 0
	case r.file != nil:
		record.Protocol = r.Protocol
	case r.Rule == "radius":
		record.Unsafe, record.Stall = rating.PaperUnsafe, rating.PaperStall
	}
	return record
}

func (r ratedPlan) text() string { return r.rows().String() }

func (r ratedPlan) rows() (rows frame.Rows) {
	rating, number := r.rating, report.Number
	if r.file != nil {
		rows.Add("Protocol", "The file has %s.", frame.ProtocolText(string(r.file.Protocol), r.file.Rounds))
		rows.Add("Advice", "%s", r.advice())
	} else {
		rows.Add("Protocol", "%s", r.advice())
	}
	if r.Protocol == string(cluster.Bracha) {
		rows.Add("Risk", "None, while at most %d of the %d members are faulty.", r.Faults, r.Members)
		rows.Add("Otherwise", "wbb would need w=%d, v=%d and k=%d, at a risk of %s.", r.W, r.V, r.K, number(rating.Risk))
		r.addWarnings(&rows)
		return rows
	}
	rows.Add("Committee", "A member speaks to v=%d witnesses, and needs k=%d of the w=%d that it listens to. The rule is %s, with %d lanes.", r.V, r.K, r.W, r.Rule, r.Lanes)
	if r.Rule == "radius" {
		rows.Add("Radius", "%s", r.radiusText())
	}
	rows.Add("Risk", "%s", r.riskText())
	rows.Add("Slow", "With %s silent, the chance that an instance needs recovery is %s.", r.faulty("all"), number(rating.Stall))
	rows.Add("Traffic", "For each instance the mean member sends %.0f votes, and the busiest %.0f. Under bracha in two rounds each sends %.0f.", rating.MeanVotes, rating.BusiestVotes, rating.BrachaVotes)
	rows.Add("Rotation", "%s", r.rotationText())
	if t := r.times; t != nil {
		never := math.Inf(1)
		rows.Add("Chain", "One committee is unsafe after %s steps on average, and short of correct members after %s. k=%d would balance the two.",
			number(frame.Given(t.Gathering, never)), number(frame.Given(t.Liveness, never)), t.BalancedK)
	}
	if e := r.walks; e != nil {
		rows.Add("Real walks", "Unsafe after %s steps (95%% interval %s to %s); %d runs were cut short.", number(e.Mean), number(e.Low), number(e.High), e.Unfinished)
	}
	r.addWarnings(&rows)
	return rows
}

func (r ratedPlan) addWarnings(rows *frame.Rows) {
	for _, warning := range r.warnings {
		rows.Add("Warning", "%s%s.", strings.ToUpper(warning[:1]), warning[1:])
	}
}

func (r ratedPlan) advice() string {
	if r.risky && r.Protocol == string(cluster.WBB) {
		return "Do not use these witnesses: their risk is " + cluster.RoundRisk(r.rating.Risk) + ". Take the planned parameters, or bracha."
	} else if r.risky {
		return "Use bracha: witnesses with these parameters are not safe."
	}
	advice := frame.ProtocolText(r.auto, r.Rounds) + " is the better choice: "
	switch {
	case r.auto == string(cluster.WBB):
		advice += fmt.Sprintf("it sends %.1f times fewer votes than bracha in two rounds, and takes %d message delays to its 3.",
			r.rating.BrachaVotes/max(r.rating.MeanVotes, 1), 1+2*r.Rounds)
	case r.Rounds == 2:
		advice += "witnesses would save no votes here, and it takes 3 message delays to their 5."
	case r.Members > 5*r.Faults:
		advice += "witnesses would save no votes here, and it takes 2 message delays to their 3."
	default:
		advice += "with this many faults witnesses need two rounds, and take 5 message delays to its 2 or 3."
		if r.Cheaper() == string(cluster.WBB) {
			advice += " They send fewer votes, though: see --rounds 2."
		}
	}
	if r.auto != r.Protocol {
		advice += " What follows is for " + r.Protocol + "."
	}
	return advice
}

func (r ratedPlan) radiusText() string {
	if r.Side%2 == 0 {
		return "These figures are the paper's model, in which a member is a witness with chance w/n. A cluster needs an odd side: give one to rate what would run."
	}
	return fmt.Sprintf("On this torus W holds %s members on average, and V %s. The risk is counted over V. The paper, at a chance of w/n, puts one unsafe W at %s.",
		report.Number(r.rating.MeanW), report.Number(r.rating.MeanV), report.Number(r.rating.PaperUnsafe))
}

func (r ratedPlan) faulty(determiner string) string {
	if r.Faults == 1 {
		return "the one faulty member"
	}
	return fmt.Sprintf("%s %d faulty members", determiner, r.Faults)
}

func (r ratedPlan) riskText() string {
	if r.K > r.Faults {
		return fmt.Sprintf("None: k is above %s, so no committee can hold k of them.", r.faulty("the"))
	}
	if r.rating.Risk >= 1 {
		return fmt.Sprintf("1: nothing bounds it. By chance alone, one committee holds k faulty members with chance %s, and the cluster's life has %s steps.",
			report.Number(r.rating.Unsafe), report.Number(r.rating.Steps))
	}
	return fmt.Sprintf("At most %s that any committee holds k faulty members, in %s steps; for one committee it is %s. "+
		"This assumes that the first faulty members were chosen before the seed, that taking over another needs %s, "+
		"and that members' views differ only within the margin between w and v.",
		report.Number(r.rating.Risk), report.Number(r.rating.Steps), report.Number(r.rating.Unsafe), roughly(r.CorruptionTime))
}

func (r ratedPlan) rotationText() string {
	text := fmt.Sprintf("The torus has side r=%d, and a secret is revealed after δ=%d others. ", r.Side, r.RevealDelay)
	if r.SecretInterval == 0 {
		return text + "Every instance carries one."
	}
	rating := r.rating
	text += fmt.Sprintf("Each member adds one every %s, so committees change wholly within %s. That costs an idle member about %s/s of traffic, and %s of disk a day.",
		roughly(r.SecretInterval), roughly(rating.Rotation), humanize.IBytes(uint64(rating.IdleBytesPerSecond)), humanize.IBytes(uint64(rating.IdleDiskBytesPerDay)))
	if years := rating.Steps / rating.SecretsPerSecond / (365 * 24 * 3600); years < 9.9 && r.K <= r.Faults {
		text += fmt.Sprintf(" At this pace those steps last %.2g years; init plans for ten.", years)
	}
	return text
}

// roughly writes a duration in its largest unit that gives at least 2.
func roughly(d time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{time.Hour, "hours"}, {time.Minute, "minutes"}, {time.Second, "seconds"}} {
		if d >= 2*unit.size {
			return report.Number(float64(d)/float64(unit.size)) + " " + unit.name
		}
	}
	return d.Round(time.Microsecond).String()
}
