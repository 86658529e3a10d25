package setup

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// clusterSummary is what init, ceremony and check say about a cluster.
type clusterSummary struct {
	ClusterID   string `json:"cluster_id,omitempty"`
	Epoch       uint32 `json:"epoch"`
	EpochID     string `json:"epoch_id,omitempty"`
	Fingerprint string `json:"fingerprint,omitempty"` // of a roster
	Member      string `json:"member,omitempty"`
	Listen      string `json:"listen,omitempty"`
	API         string `json:"api,omitempty"`
	// HasCertificate is nil for a file that needs none.
	HasCertificate *bool `json:"has_certificate,omitempty"`

	Protocol string  `json:"protocol"`
	Rounds   int     `json:"rounds"`
	Members  int     `json:"members"`
	Faults   int     `json:"faults"`
	Risk     float64 `json:"risk"`
	W        int     `json:"w,omitempty"`
	V        int     `json:"v,omitempty"`
	K        int     `json:"k,omitempty"`

	IdleBytesPerSecond  int64    `json:"idle_bytes_per_second"`
	IdleDiskBytesPerDay int64    `json:"idle_disk_bytes_per_day"`
	Warnings            []string `json:"warnings"`

	openingSummary
	*scrutiny

	params cluster.Params
	spec   cluster.Spec
}

func summarizeCluster(c *cluster.Cluster) (clusterSummary, error) {
	s, err := summarizeSpec(c.Spec)
	s.ClusterID, s.Epoch, s.EpochID = fmt.Sprintf("%x", c.ID()), c.Epoch, fmt.Sprintf("%x", c.EpochID())
	if c.BegunByChange() {
		_, flaw := c.CheckOpening()
		if errors.Is(flaw, cluster.ErrForged) {
			return s, fmt.Errorf("the cluster file does not fit its own certificate: %w; ask another member for it", flaw)
		}
		s.HasCertificate = new(flaw == nil)
	}
	return s, err
}

func summarizeRoster(roster *cluster.Roster) (clusterSummary, error) {
	s, err := summarizeSpec(roster.Spec())
	s.Fingerprint = fmt.Sprintf("%x", roster.Fingerprint())
	return s, err
}

func summarizeSpec(spec cluster.Spec) (clusterSummary, error) {
	rating, err := spec.Rate(spec.Present())
	count := func(estimate float64) int64 { return int64(math.Ceil(min(estimate, 1<<53))) }
	return clusterSummary{
		Protocol: string(spec.Protocol), Rounds: spec.Rounds, Members: spec.Present(), Faults: spec.Faults, Risk: rating.Risk,
		W: spec.Witnesses.W, V: spec.Witnesses.V, K: spec.Witnesses.K,
		IdleBytesPerSecond: count(rating.IdleBytesPerSecond), IdleDiskBytesPerDay: count(rating.IdleDiskBytesPerDay),
		Warnings: append([]string{}, spec.Warnings(rating, time.Now())...), params: spec.Params, spec: spec,
		openingSummary: summarizeOpening(spec),
	}, err
}

func (s clusterSummary) warn(env *frame.Env) {
	for _, warning := range s.Warnings {
		env.Warnf("%s", warning)
	}
}

func (s clusterSummary) text() string {
	var text strings.Builder
	row := func(label, value string) {
		if value != "" {
			fmt.Fprintf(&text, "%-12s %s\n", label, value)
		}
	}
	row("Cluster ID", s.ClusterID)
	if s.Epoch > 0 {
		row("Epoch", fmt.Sprintf("%d, with the ID %s", s.Epoch, s.EpochID))
	}
	row("Certificate", s.certificate())
	row("Fingerprint", s.Fingerprint)
	row("Member", s.Member)
	row("Peers on", s.Listen)
	row("API on", s.API)
	row("Members", fmt.Sprintf("%d, of which %d may fail or lie", s.Members, s.Faults))
	row("Protocol", frame.ProtocolText(s.Protocol, s.Rounds))
	if s.params.Protocol == cluster.WBB {
		row("Witnesses", fmt.Sprintf("w=%d, v=%d, k=%d, on a torus of side %d", s.W, s.V, s.K, s.params.Witnesses.Side))
		row("Secrets", s.pace())
	}
	if s.params.Retains() {
		row("Keeps", retentionText(s.params))
	}
	row("Balances", s.opening())
	row("Risk", s.risk())
	row("Idle cost", s.idleCost())
	if s.scrutiny != nil {
		text.WriteString(s.parameterText())
	}
	return text.String()
}

func (s clusterSummary) certificate() string {
	switch {
	case s.HasCertificate == nil:
		return ""
	case *s.HasCertificate:
		return "in the file, and sound"
	}
	return "missing or damaged, so a member that starts from this file needs a running peer that has it"
}

func (s clusterSummary) pace() string {
	if s.params.SecretInterval == 0 {
		return fmt.Sprintf("one on every instance, revealed %d secrets later", s.params.RevealDelay)
	}
	return fmt.Sprintf("one from each member every %v, revealed %d secrets later", s.params.SecretInterval, s.params.RevealDelay)
}

func (s clusterSummary) risk() string {
	switch {
	case s.params.Protocol == cluster.Bracha:
		return "none, as no committee decides"
	case s.K > s.Faults:
		return "none, as k is above the faults"
	case s.Risk >= 1:
		return "1: nothing bounds it"
	}
	return fmt.Sprintf("%s over the cluster's life, if taking over a member needs %v", cluster.RoundRisk(s.Risk), s.params.CorruptionTime)
}

func (s clusterSummary) idleCost() string {
	switch {
	case s.params.Protocol == cluster.Bracha:
		return "no traffic for secrets, and no disk growth"
	case s.params.SecretInterval == 0:
		return "not planned: traffic and disk growth follow the instances"
	}
	return fmt.Sprintf("at each member, about %s/s of traffic and %s a day of disk growth",
		roundBytes(s.IdleBytesPerSecond), roundBytes(s.IdleDiskBytesPerDay))
}

func roundBytes(count int64) string {
	size, units := float64(count), []string{"B", "kB", "MB", "GB", "TB", "PB"}
	for size >= 999.5 && len(units) > 1 {
		size, units = size/1000, units[1:]
	}
	return strconv.FormatFloat(size, 'g', 3, 64) + " " + units[0]
}
