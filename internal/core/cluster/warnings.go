package cluster

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/witnesscast/witnesscast/plan"
)

// busyPace is how many secrets a second make a load of their own: each is an
// instance, with its signature, shares and writes.
const busyPace = 500

// Dangers says what threatens the consistency of a cluster that runs, or its ID.
func (s *Spec) Dangers(rating plan.Rating, now time.Time) (dangers []string) {
	if s.Corruptible() {
		dangers = RiskWarnings(rating, AcceptedRisk)
	}
	if err := s.checkCreated(now); err != nil {
		dangers = append(dangers, err.Error())
	}
	if s.Zoneless {
		dangers = append(dangers, fmt.Sprintf(
			"created has no time zone, so a machine in another zone would read another cluster ID; to keep this ID everywhere, write created = %s", s.Created.Format(time.RFC3339)))
	}
	return dangers
}

// RiskWarnings are a rating's own, after one for a risk above the accepted.
func RiskWarnings(rating plan.Rating, accepted float64) (warnings []string) {
	switch {
	case rating.Risk >= 1:
		warnings = append(warnings, "the risk that a committee ever breaks consistency is 1: nothing keeps faulty members from making correct ones deliver different messages")
	case rating.Risk > accepted:
		warnings = append(warnings, fmt.Sprintf(
			"the risk that a committee ever breaks consistency is %s, above the target of %g; one committee is unsafe with chance %s",
			RoundRisk(rating.Risk), accepted, RoundRisk(rating.Unsafe)))
	}
	return append(warnings, rating.Warnings...)
}

// Warnings says what is legal in a spec, but dangerous, weak or likely a mistake.
func (s *Spec) Warnings(rating plan.Rating, now time.Time) []string {
	warnings := s.Dangers(rating, now)
	if !s.Corruptible() {
		warnings = append(warnings, rating.Warnings...)
	}
	if rating.SecretsPerSecond > busyPace {
		warnings = append(warnings, fmt.Sprintf(
			"the pace asks for %.0f secrets a second, which will keep an idle cluster busy; lengthen the corruption time or the secret interval", rating.SecretsPerSecond))
	}
	local := slices.IndexFunc(s.Members, Member.onLoopback)
	if remote := slices.IndexFunc(s.Members, func(m Member) bool { return m.Left == 0 && !m.onLoopback() }); local >= 0 && remote >= 0 {
		warnings = append(warnings, fmt.Sprintf(
			"%s has a loopback address, which %s cannot reach if it runs on another machine", s.Members[local].Name, s.Members[remote].Name))
	}
	return warnings
}

func (m Member) onLoopback() bool {
	address, err := ParseAddress(m.Address)
	return err == nil && address.Loopback()
}

// RoundRisk writes a chance with two digits, and never understates it.
func RoundRisk(chance float64) string {
	text := strconv.FormatFloat(chance, 'g', 2, 64)
	if shown, _ := strconv.ParseFloat(text, 64); shown < chance {
		return strconv.FormatFloat(shown+math.Pow(10, math.Floor(math.Log10(chance))-1), 'g', 2, 64)
	}
	return text
}
