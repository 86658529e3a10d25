package server

import (
	"encoding/hex"
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/ledger"
)

const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue

// samples takes the values of one scrape.
type samples chan<- prometheus.Metric

func (out samples) one(kind prometheus.ValueType, name string, value float64, help string) {
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name, help, nil, nil), kind, value)
}

// nodeCollector reads its values at each scrape.
type nodeCollector struct {
	node   *witnesscast.Node
	ledger *ledger.Ledger
	access *atomic.Pointer[Access]
}

// Describe says nothing, which lets Collect define each metric in one line.
func (nodeCollector) Describe(chan<- *prometheus.Desc) {}

func (c nodeCollector) Collect(out chan<- prometheus.Metric) {
	status := c.node.Status()
	collectStatus(out, &status)
	samples(out).one(gauge, "planned_faults", float64(c.node.Cluster().Faults()), "How many members may fail or lie without harm.")
	samples(out).one(gauge, "members", float64(len(c.node.Cluster().Members())), "The members of the present epoch.")
	collectRetention(out, status.Retention)
	collectStore(out, node.Of(c.node))
	summarizePeers(out, status.Peers)
	if !c.access.Load().noPeerMetrics {
		collectPeers(out, status.Peers)
	}
	if c.ledger != nil {
		collectLedger(out, c.ledger)
	}
}

func collectStatus(out samples, s *witnesscast.Status) {
	one := out.one
	one(gauge, "ready", number(s.Ready), "1 if the node has a quorum of peers and is level with them.")
	one(gauge, "catching_up", number(s.CatchingUp), "1 if the node is behind its peers, or has yet to find out.")
	one(gauge, "stale", number(s.Stale), "1 if the node does not believe its witnesses at present.")
	one(gauge, "epoch", float64(s.Epoch), "How many changes the cluster has been through.")
	one(gauge, "epoch_closing", number(s.Closing != ""), "1 while the epoch is closing, and messages wait.")
	one(gauge, "spare_faults", float64(s.SpareFaults), "How many more members may fail.")
	one(gauge, "peers_connected", float64(s.PeersConnected), "Peers with a working link.")
	one(gauge, "convicted_members", float64(len(s.Convicted)), "Members against whom there is evidence.")
	one(gauge, "open_instances", float64(s.OpenInstances), "Instances under way.")
	one(gauge, "queued_messages", float64(s.Queued), "This node's messages that wait for an instance.")
	one(gauge, "recovery_timeout_seconds", s.Timeout.Seconds(), "How long an instance may stall before recovery.")
	one(counter, "delivered_messages_total", float64(s.Delivered), "Messages in the log.")
	one(counter, "delivered_instances_total", float64(s.Instances), "Instances in the log.")
	one(counter, "recovered_instances_total", float64(s.Recovered), "Instances that needed recovery.")
	one(counter, "history_steps_total", float64(s.HistorySteps), "Secrets that have moved the witnesses.")

	info := prometheus.NewDesc(metricPrefix+"info", "Always 1. Its labels say who the node is.", []string{"member", "protocol"}, nil)
	out <- prometheus.MustNewConstMetric(info, gauge, 1, s.Member, s.Protocol)
	epoch := prometheus.NewDesc(metricPrefix+"epoch_info", "Always 1. Its labels give the epoch's ID, and what its end waits for.", []string{"epoch_id", "waiting_for"}, nil)
	out <- prometheus.MustNewConstMetric(epoch, gauge, 1, hex.EncodeToString(s.EpochID[:]), s.Closing)
	build := prometheus.NewDesc(metricPrefix+"build_info", "Always 1. Its labels say which release runs.", []string{"version", "wire_version"}, nil)
	out <- prometheus.MustNewConstMetric(build, gauge, 1, contract.Release(), strconv.Itoa(int(wire.Newest)))
}

func collectStore(out samples, member *node.Node) {
	usage := member.StoreUsage()
	out.one(gauge, "store_bytes", float64(usage.Bytes), "The size of the store's files.")
	out.one(gauge, "disk_free_bytes", float64(usage.FreeBytes), "The room left on the store's disk.")
	out.one(gauge, "store_damaged_bodies", float64(member.Status().LostBodies), "Stored batches that are damaged, and yet to be fetched anew.")
	syncs := prometheus.NewDesc(metricPrefix+"fsync_seconds", "How long the store waits for its disk.", nil, nil)
	out <- prometheus.MustNewConstHistogram(syncs, usage.Syncs, usage.SyncTime.Seconds(), usage.SyncBuckets)
}

// summarizePeers gives alerts what they need when there are no series by peer.
func summarizePeers(out samples, peers []witnesscast.PeerStatus) {
	var faults, dropped, lag uint64
	for _, p := range peers {
		if faults, dropped = faults+p.Faults, dropped+p.Dropped; p.Connected {
			lag = max(lag, p.Lag)
		}
	}
	out.one(counter, "peers_faults_total", float64(faults), "Things that peers have sent that a correct member never would.")
	out.one(counter, "peers_dropped_total", float64(dropped), "Frames that found the queue of a working link full.")
	out.one(gauge, "peers_max_lag_instances", float64(lag), "The most instances that a connected peer lacked at its last report.")
}

func collectPeers(out samples, peers []witnesscast.PeerStatus) {
	type peer = witnesscast.PeerStatus
	each := func(kind prometheus.ValueType, name string, value func(peer) float64, help string) {
		description := prometheus.NewDesc(metricPrefix+"peer_"+name, help, []string{"peer"}, nil)
		for _, p := range peers {
			out <- prometheus.MustNewConstMetric(description, kind, value(p), p.Name)
		}
	}
	each(gauge, "up", func(p peer) float64 { return number(p.Connected) }, "1 if the link to the peer works.")
	each(gauge, "lag_instances", func(p peer) float64 { return float64(p.Lag) }, "Instances that the peer lacked at its last report.")
	each(counter, "faults_total", func(p peer) float64 { return float64(p.Faults) }, "Things the peer has sent that a correct member never would.")
	each(counter, "sent_bytes_total", func(p peer) float64 { return float64(p.BytesSent) }, "Bytes sent to the peer.")
	each(counter, "received_bytes_total", func(p peer) float64 { return float64(p.BytesReceived) }, "Bytes received from the peer.")
	each(counter, "dropped_total", func(p peer) float64 { return float64(p.Dropped) }, "Frames for the peer that found the queue of a working link full.")
}

func number(is bool) float64 {
	if is {
		return 1
	}
	return 0
}
