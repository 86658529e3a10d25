package demo

import (
	"context"
	"encoding/binary"
	"hash/maphash"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

var fingerprintSeed = maphash.MakeSeed()

// fingerprint sums up a log. It depends on the order within each source, and
// not on the order across them, which is just what members must agree on.
type fingerprint struct {
	total  uint64
	counts []uint64
	chains []uint64
}

func newFingerprint(sources int) *fingerprint {
	return &fingerprint{counts: make([]uint64, sources), chains: make([]uint64, sources)}
}

func (f *fingerprint) add(source int, seq uint64, data []byte) {
	var link [24]byte
	binary.LittleEndian.PutUint64(link[0:], f.chains[source])
	binary.LittleEndian.PutUint64(link[8:], seq)
	binary.LittleEndian.PutUint64(link[16:], maphash.Bytes(fingerprintSeed, data))
	f.chains[source] = maphash.Bytes(fingerprintSeed, link[:])
	f.counts[source]++
	f.total++
}

func (f *fingerprint) equal(other *fingerprint) bool {
	return slices.Equal(f.counts, other.counts) && slices.Equal(f.chains, other.chains)
}

// compareLogs reads every running member's log back from its store, and returns
// the members whose logs differ from what was sent.
func compareLogs(ctx context.Context, cfg Config, net *localnet.Net, sent *fingerprint) ([]int, error) {
	logs := make([]*fingerprint, cfg.Members)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, member := range net.Running() {
		logs[member] = newFingerprint(cfg.Members)
		group.Go(func() error { return readLog(ctx, cfg, net, member, logs[member]) })
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(net.Running(), func(member int) bool { return logs[member].equal(sent) }), nil
}

func readLog(ctx context.Context, cfg Config, net *localnet.Net, member int, into *fingerprint) (readErr error) {
	n := net.Node(member)
	log := func(yield func(node.Delivery) bool) {
		end := n.Cursor()
		if end == 0 {
			return
		}
		for d, err := range n.Deliveries(ctx, 0) {
			if readErr = err; err != nil {
				return
			}
			into.add(d.Source, d.Seq, d.Data)
			if !yield(d) || d.Cursor == end {
				return
			}
		}
	}
	if cfg.Export == nil {
		log(func(node.Delivery) bool { return true })
	} else if err := cfg.Export(net.Cluster, member, log); err != nil {
		return err
	}
	return readErr
}
