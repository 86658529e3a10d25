package server

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/witnesscast/witnesscast"
)

const (
	metricPrefix  = "witnesscast_"
	refusedAccess = "access"
)

// metrics takes no label from a client, so their number is bounded.
type metrics struct {
	registry       *prometheus.Registry
	factory        promauto.Factory
	latency        prometheus.Histogram
	calls, refused *prometheus.CounterVec
}

func newMetrics(node *witnesscast.Node) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(statusCollector{node}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	m := &metrics{
		registry: registry, factory: factory,
		latency: factory.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + "broadcast_seconds", Help: "Time from a client's message arriving to its delivery here.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 2, 18),
		}),
		calls: factory.NewCounterVec(prometheus.CounterOpts{
			Name: metricPrefix + "api_calls_total", Help: "Calls that have ended, by their outcome.",
		}, []string{"call", "code"}),
		refused: factory.NewCounterVec(prometheus.CounterOpts{
			Name: metricPrefix + "api_refused_total", Help: "Requests refused for lack of access, or at a limit.",
		}, []string{"reason"}),
	}
	m.refused.WithLabelValues(refusedAccess)
	return m
}

func (m *metrics) track(p *pool) {
	m.refused.WithLabelValues(p.name)
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{
		Name: metricPrefix + "api_in_use", Help: "What clients hold of each limited resource.",
		ConstLabels: prometheus.Labels{"resource": p.name},
	}, func() float64 { return float64(p.used.Load()) })
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 16})
}

// statusCollector reads all its values from one snapshot of the node.
type statusCollector struct{ node *witnesscast.Node }

// Describe says nothing, which lets Collect define each metric in one line.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	s := c.node.Status()
	one := func(kind prometheus.ValueType, name string, value float64, help string) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name, help, nil, nil), kind, value)
	}
	one(gauge, "ready", number(s.Ready), "1 if the node has a quorum of peers and is level with them.")
	one(gauge, "catching_up", number(s.CatchingUp), "1 if the node is behind its peers, or has yet to find out.")
	one(gauge, "stale", number(s.Stale), "1 if the node does not believe its witnesses at present.")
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

	type peer = witnesscast.PeerStatus
	each := func(kind prometheus.ValueType, name string, value func(peer) float64, help string) {
		description := prometheus.NewDesc(metricPrefix+"peer_"+name, help, []string{"peer"}, nil)
		for _, p := range s.Peers {
			out <- prometheus.MustNewConstMetric(description, kind, value(p), p.Name)
		}
	}
	each(gauge, "up", func(p peer) float64 { return number(p.Connected) }, "1 if the link to the peer works.")
	each(gauge, "lag_instances", func(p peer) float64 { return float64(p.Lag) }, "Instances that the peer lacked at its last report.")
	each(counter, "faults_total", func(p peer) float64 { return float64(p.Faults) }, "Things the peer has sent that a correct member never would.")
	each(counter, "sent_bytes_total", func(p peer) float64 { return float64(p.BytesSent) }, "Bytes sent to the peer.")
	each(counter, "received_bytes_total", func(p peer) float64 { return float64(p.BytesReceived) }, "Bytes received from the peer.")
	each(counter, "dropped_total", func(p peer) float64 { return float64(p.Dropped) }, "Frames for the peer that found its queue full.")

	info := prometheus.NewDesc(metricPrefix+"info", "Always 1. Its labels say who the node is.", []string{"member", "protocol"}, nil)
	out <- prometheus.MustNewConstMetric(info, gauge, 1, s.Member, s.Protocol)
}

func number(is bool) float64 {
	if is {
		return 1
	}
	return 0
}
