package member

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// peersShown is how many peers the text lists, before it lists only those in trouble.
const peersShown = 16

type statusCommand struct {
	frame.NodeFlags
	Ready   bool          `help:"Exit with status 1 unless the member is ready, as /readyz tells."`
	Timeout time.Duration `default:"10s" help:"How long to wait for the answer; 0 is for ever."`
}

func (c statusCommand) Run(env *frame.Env) error {
	if err := frame.CheckPatience(c.Timeout); err != nil {
		return err
	}
	node, err := c.Dial(client.Config{Silence: frame.Silence})
	if err != nil {
		return err
	}
	defer node.Close()
	status, err := fetchStatus(env.Context, node, c.Timeout)
	if err != nil {
		return err
	}
	if err := env.Print(statusRecordOf(status), statusText(status)); err != nil {
		return err
	}
	if c.Ready && !status.Ready {
		return fmt.Errorf("%s is not ready: %s", status.Member, contract.WhyNotReady(status))
	}
	return nil
}

func fetchStatus(ctx context.Context, node *client.Client, timeout time.Duration) (*api.StatusResponse, error) {
	ctx, cancel := frame.WithPatience(ctx, timeout)
	defer cancel()
	return node.Status(ctx)
}

type statusRecord struct {
	Member          string           `json:"member"`
	Protocol        string           `json:"protocol"`
	Rounds          uint32           `json:"rounds"`
	ClusterID       string           `json:"cluster_id"`
	Epoch           uint32           `json:"epoch"`
	EpochID         string           `json:"epoch_id"`
	Closing         string           `json:"closing"`
	Members         uint32           `json:"members"`
	Faults          uint32           `json:"faults"`
	MaxMessageBytes uint32           `json:"max_message_bytes"`
	Ready           bool             `json:"ready"`
	Condition       string           `json:"condition"`
	NotReady        string           `json:"not_ready"`
	CatchingUp      bool             `json:"catching_up"`
	PeersConnected  uint32           `json:"peers_connected"`
	SpareFaults     int32            `json:"spare_faults"`
	Delivered       uint64           `json:"delivered"`
	Cursor          uint64           `json:"cursor"`
	FirstCursor     uint64           `json:"first_cursor"`
	Retention       *retentionRecord `json:"retention"` // null unless the cluster has had any
	Instances       uint64           `json:"instances"`
	Recovered       uint64           `json:"recovered"`
	OpenInstances   uint32           `json:"open_instances"`
	Queued          uint32           `json:"queued"`
	HistorySteps    uint64           `json:"history_steps"`
	Witnesses       []string         `json:"witnesses"`
	Stale           bool             `json:"stale"`
	Convicted       []string         `json:"convicted"`
	Risk            *float64         `json:"risk"` // null from a member that does not say
	Warnings        []string         `json:"warnings"`
	Peers           []peerRecord     `json:"peers"`
}

type peerRecord struct {
	Name        string `json:"name"`
	Connected   bool   `json:"connected"`
	Lag         uint64 `json:"lag"`
	Faults      uint64 `json:"faults"`
	LastError   string `json:"last_error"`
	WireVersion uint32 `json:"wire_version"`
}

// statusRecordOf gives empty lists as [], not as null.
func statusRecordOf(s *api.StatusResponse) statusRecord {
	record := statusRecord{
		Member: s.Member, Protocol: s.Protocol, Rounds: roundsOf(s), ClusterID: hex.EncodeToString(s.ClusterId),
		Epoch: s.Epoch, EpochID: hex.EncodeToString(epochIDOf(s)), Closing: s.Closing,
		FirstCursor: firstCursorOf(s), Retention: retentionRecordOf(s.Retention),
		Members: s.Members, Faults: s.Faults, MaxMessageBytes: s.MaxMessageBytes,
		Ready: s.Ready, Condition: s.Condition, NotReady: s.NotReady,
		CatchingUp: s.CatchingUp, PeersConnected: s.PeersConnected, SpareFaults: s.SpareFaults,
		Delivered: s.Delivered, Cursor: s.Cursor, Instances: s.Instances, Recovered: s.Recovered, OpenInstances: s.OpenInstances, Queued: s.Queued,
		HistorySteps: s.HistorySteps, Witnesses: append([]string{}, s.Witnesses...), Stale: s.Stale,
		Convicted: append([]string{}, s.Convicted...), Risk: s.Risk, Warnings: append([]string{}, s.Warnings...), Peers: []peerRecord{},
	}
	for _, p := range s.Peers {
		record.Peers = append(record.Peers, peerRecord{p.Name, p.Connected, p.Lag, p.Faults, p.LastError, p.WireVersion})
	}
	return record
}

// roundsOf is 2 for a member whose release knows no other.
func roundsOf(s *api.StatusResponse) uint32 { return cmp.Or(s.Rounds, 2) }

// epochIDOf is the cluster's ID for a member whose release knows only epoch 0.
func epochIDOf(s *api.StatusResponse) []byte {
	if len(s.EpochId) == 0 {
		return s.ClusterId
	}
	return s.EpochId
}

func statusText(s *api.StatusResponse) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(label, format string, args ...any) {
		fmt.Fprintf(table, "%s\t%s\n", label, textfile.Printable(fmt.Sprintf(format, args...)))
	}
	state := "ready"
	if !s.Ready {
		state = "NOT READY: " + contract.WhyNotReady(s)
	}
	row("member", "%s, %s", s.Member, state)
	row("cluster", "%.8x, members %d, protocol %s", s.ClusterId, s.Members, frame.ProtocolText(s.Protocol, int(roundsOf(s))))
	row("epoch", "%d, ID %x", s.Epoch, epochIDOf(s))
	if s.Closing != "" {
		row("CLOSING", "%s", s.Closing)
	}
	row("faults", "%s", describeSpareFaults(s))
	if s.Risk != nil {
		row("risk", "%s that a committee ever breaks consistency", cluster.RoundRisk(*s.Risk))
	}
	for _, warning := range s.Warnings {
		row("WARNING", "%s", warning)
	}
	row("delivered", "messages %d, instances %d, recovered since the start %d", s.Delivered, s.Instances, s.Recovered)
	retentionRows(s, row)
	row("under way", "instances %d, queued messages %d", s.OpenInstances, s.Queued)
	if len(s.Witnesses) > 0 {
		row("witnesses", "%s (lane 0, history step %d)", strings.Join(s.Witnesses, " "), s.HistorySteps)
	}
	if s.Stale {
		row("stale", "its witnesses are not believed at present, so it delivers through recovery")
	}
	if len(s.Convicted) > 0 {
		row("convicted", "%s (see wcast evidence)", strings.Join(s.Convicted, " "))
	}
	row("peers", "%d of %d connected", s.PeersConnected, len(s.Peers))
	for _, peer := range s.Peers {
		if len(s.Peers) <= peersShown || !peer.Connected || peer.Faults > 0 {
			row("  "+textfile.Printable(peer.Name), "%s", describePeer(peer))
		}
	}
	table.Flush()
	return text.String()
}

func describeSpareFaults(s *api.StatusResponse) string {
	switch {
	case s.SpareFaults > 0:
		return fmt.Sprintf("can bear %d more, of %d planned", s.SpareFaults, s.Faults)
	case s.SpareFaults == 0:
		return fmt.Sprintf("can bear no more, of %d planned", s.Faults)
	}
	return fmt.Sprintf("%d too many, with %d planned", -s.SpareFaults, s.Faults)
}

func describePeer(p *api.Peer) string {
	text := fmt.Sprintf("connected, lag %d", p.Lag)
	if p.WireVersion != 0 {
		text += fmt.Sprintf(", wire version %d", p.WireVersion)
	}
	if !p.Connected {
		text = "DOWN"
		if p.LastError != "" {
			text += ": " + p.LastError
		}
	}
	if p.Faults > 0 {
		text += fmt.Sprintf("; faults %d", p.Faults)
	}
	return text
}
