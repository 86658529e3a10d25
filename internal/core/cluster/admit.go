package cluster

import (
	"fmt"
	"strings"
	"time"
)

// clockTolerance is how far the clock of a roster's author may be ahead of ours.
const clockTolerance = 10 * time.Minute

// RiskError refuses parameters whose risk a member has not accepted.
type RiskError struct {
	Risk  float64
	cause string
}

// Risky refuses a risk, for a cause in words.
func Risky(risk float64, cause string) error { return RiskError{risk, cause} }

func (e RiskError) Error() string { return e.cause }

// CheckRisk returns a RiskError if the risk is above the accepted one.
func (p Params) CheckRisk(members int, accepted float64) error {
	rating, err := p.Rate(members)
	if err != nil || rating.Risk <= accepted {
		return err
	}
	w := p.Witnesses
	cause := fmt.Sprintf("with w=%d, v=%d and k=%d, the risk that a committee ever breaks consistency is %s, above the accepted %g",
		w.W, w.V, w.K, RoundRisk(rating.Risk), accepted)
	return RiskError{rating.Risk, strings.Join(append([]string{cause}, rating.Warnings...), "\n")}
}

// Admit is what a member demands of a cluster that someone else has drawn up,
// before it joins. A cluster that already runs is never put to it.
func (s *Spec) Admit(accepted float64, now time.Time) error {
	if err := s.checkCreated(now); err != nil {
		return err
	}
	if s.Protocol == WBB && s.RevealDelay == 0 && accepted < 1 {
		return RiskError{1, "reveal_delay is 0, so no secret is ever hidden, and any source can choose the committees"}
	}
	return s.CheckRisk(len(s.roll()), accepted)
}

func (s *Spec) checkCreated(now time.Time) error {
	if s.Created.Before(now.Add(clockTolerance)) {
		return nil
	}
	return fmt.Errorf("created is %s, which is in the future, and could let witnesses pass for fresh after an outage; if this machine's time of %s is right, the cluster must be drawn up again",
		s.Created.Format(time.RFC3339), now.UTC().Format(time.RFC3339))
}
