package setup

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"
)

// scrutiny is what check and join add to a summary, for a reader who did not
// choose the parameters.
type scrutiny struct {
	Parameters map[string]any `json:"parameters"`
	Departures []departure    `json:"departures"`

	rows string
}

type departure struct {
	Name    string `json:"name"`
	Value   any    `json:"value"`
	Planned any    `json:"planned"`
}

func (s *clusterSummary) scrutinize() {
	s.scrutiny = &scrutiny{Parameters: map[string]any{}, Departures: []departure{}}
	s.show("version", s.spec.Version, "")
	if s.ClusterID != "" {
		s.show("seed", fmt.Sprintf("%x", s.spec.Seed), "")
	}
	s.show("created", s.spec.Created.Format(time.RFC3339), "")
	parameters, _ := s.spec.Parameters(s.Members) // a valid cluster can be planned
	var weighty []string
	for _, p := range parameters {
		if !p.Departs() {
			s.show(p.Name, p.Value, "")
			continue
		}
		s.show(p.Name, p.Value, fmt.Sprintf("! the planner's choice is %v", p.Planned))
		s.Departures = append(s.Departures, departure{p.Name, p.Value, p.Planned})
		if p.OfWitnesses {
			weighty = append(weighty, p.Name)
		}
	}
	if s.show("genesis_bytes", len(s.spec.Genesis), ""); len(s.spec.Genesis) > 0 {
		s.show("genesis_sha256", fmt.Sprintf("%x", sha256.Sum256(s.spec.Genesis)), "")
	}
	if len(weighty) > 0 && s.spec.Corruptible() {
		s.Warnings = append(s.Warnings, "safety rests on the witnesses, and these parameters are not the planner's: "+strings.Join(weighty, ", "))
	}
}

func (s *scrutiny) show(name string, value any, remark string) {
	s.Parameters[name] = value
	s.rows += strings.TrimRight(fmt.Sprintf("  %-18s %-12v %s", name, value, remark), " ") + "\n"
}

func (s *scrutiny) parameterText() string { return "\nParameters\n" + s.rows }

// memberText shows the addresses, which no fingerprint covers.
func (s clusterSummary) memberText() string {
	var text strings.Builder
	text.WriteString("\nMembers\n")
	for _, member := range s.spec.Members {
		if member.Left == 0 {
			fmt.Fprintf(&text, "  %-18s %-28s key %.16s…\n", member.Name, member.Address, member.Key)
		} else {
			fmt.Fprintf(&text, "  %-18s left in epoch %d, with %s as its heir\n", member.Name, member.Left, s.spec.Members[member.Heir].Name)
		}
	}
	return text.String()
}
