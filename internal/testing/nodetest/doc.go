// Package nodetest holds no code but tests. They put real nodes, on loopback TLS
// and on Pebble, through what befalls a cluster in service: power cuts, full and
// damaged disks, broken links, and peers that lie or stall.
//
// BenchmarkLongLog measures a daemon's memory, restart and catch-up as its
// log grows. It runs on Linux, and needs 12 GB of temporary files for a while:
//
//	go test -tags longlog -run '^$' -bench LongLog ./internal/testing/nodetest
package nodetest
