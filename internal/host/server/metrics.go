package server

import (
	"net/http"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const (
	metricPrefix  = "witnesscast_"
	refusedAccess = "access"
	refusedQuota  = "quota"
)

// metrics takes no label from a client, so their number is bounded.
type metrics struct {
	registry       *prometheus.Registry
	factory        promauto.Factory
	latency        prometheus.Histogram
	calls, refused *prometheus.CounterVec
}

func newMetrics(cfg Config, access *atomic.Pointer[Access]) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(nodeCollector{node: cfg.Node, ledger: cfg.Ledger, access: access}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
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
			Name: metricPrefix + "api_refused_total", Help: "Requests refused for lack of access, or at a quota or a limit.",
		}, []string{"reason"}),
	}
	m.refused.WithLabelValues(refusedAccess)
	m.refused.WithLabelValues(refusedQuota)
	if cfg.LostLogLines != nil {
		factory.NewCounterFunc(prometheus.CounterOpts{
			Name: metricPrefix + "log_lost_lines_total", Help: "Lines that the log's output did not take.",
		}, func() float64 { return float64(cfg.LostLogLines()) })
	}
	return m
}

func (m *metrics) trackCertificate(keeper *certificateKeeper) {
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{
		Name: metricPrefix + "api_certificate_expiry_timestamp_seconds", Help: "When the API's certificate ends, in Unix time.",
	}, func() float64 { return float64(keeper.current.Load().until.Unix()) })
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
