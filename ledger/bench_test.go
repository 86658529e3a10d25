//go:build unix

package ledger

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	// benchBatch is how many transfers a client submits at once, and benchClients
	// how many clients each member has.
	benchBatch   = 2048
	benchClients = 2
)

// BenchmarkTransfers runs four real members, with TLS, signatures and fsync. Each
// transfer goes through SubmitAll at its home, between random accounts, and counts
// once all four have committed it. The limit is the rate at which all cores check
// the same signatures once for each member, in batches, and do nothing else.
//
//	go test ./ledger -run '^$' -bench Transfers -benchtime 1000000x
func BenchmarkTransfers(b *testing.B) {
	for _, accounts := range []int{100_000, 1_000_000} {
		var owners []owner
		b.Run(fmt.Sprint("accounts=", accounts), func(b *testing.B) {
			if owners == nil {
				owners = make([]owner, accounts)
				onAllCores(accounts, func(i int) { owners[i] = newOwner(i) })
			}
			benchmarkTransfers(b, owners)
		})
	}
}

func benchmarkTransfers(b *testing.B, owners []owner) {
	balances := make(map[Address]uint64, len(owners))
	for _, o := range owners {
		balances[o.Address] = 1 << 32
	}
	bank := newBank(b, len(testMembers), must(Genesis(balances, testMembers)))
	bank.ctx = b.Context()
	queues := deal(owners, b.N, bank.id)
	limit := timeSignatures(bank.id, slices.Concat(queues...))

	b.ResetTimer()
	took := measure(b.N, func() {
		var clients sync.WaitGroup
		for client, queue := range queues {
			clients.Go(func() {
				for batch := range slices.Chunk(queue, benchBatch) {
					if err := errors.Join(bank.ledgers[client%len(testMembers)].SubmitAll(bank.ctx, batch)...); err != nil {
						b.Error(err)
					}
				}
			})
		}
		if clients.Wait(); !b.Failed() {
			bank.converge(uint64(b.N))
		}
	})
	b.StopTimer()
	b.ReportMetric(1/took.wall, "transfers/s")
	b.ReportMetric(1/limit.wall, "limit/s")
	b.ReportMetric(limit.wall/took.wall, "of-limit")
	b.ReportMetric(took.processor*1e6, "cpu-µs/op")
	b.ReportMetric(limit.processor/took.processor, "of-limit-cpu")
}

// deal signs the transfers, and gives each account's to one client of its home.
func deal(owners []owner, count int, clusterID [32]byte) [][]Transfer {
	random, sent := rand.New(rand.NewPCG(1, 2)), make([]uint64, len(owners))
	transfers, payers := make([]Transfer, count), make([]int, count)
	for i := range transfers {
		payers[i] = random.IntN(len(owners))
		sent[payers[i]]++
		transfers[i] = Transfer{To: owners[random.IntN(len(owners))].Address, Amount: 1 + random.Uint64N(1000), Seq: sent[payers[i]]}
	}
	onAllCores(count, func(i int) {
		transfers[i] = owners[payers[i]].sign(clusterID, transfers[i].To, transfers[i].Amount, transfers[i].Seq)
	})
	queues := make([][]Transfer, benchClients*len(testMembers))
	for i, t := range transfers {
		queues[payers[i]%len(queues)] = append(queues[payers[i]%len(queues)], t)
	}
	return queues
}

func timeSignatures(clusterID [32]byte, transfers []Transfer) cost {
	sample := transfers[:min(len(transfers), 4*maxParcel)]
	messages := make([]message, len(sample))
	runtime.GC()
	return measure(len(sample), func() {
		for range testMembers {
			for i, t := range sample {
				messages[i] = message{verdict: unverified, transfer: t}
			}
			verify(clusterID, messages)
		}
	})
}

// cost is seconds for each transfer.
type cost struct{ wall, processor float64 }

func measure(transfers int, work func()) cost {
	began, used := time.Now(), processorTime()
	work()
	return cost{time.Since(began).Seconds() / float64(transfers), (processorTime() - used).Seconds() / float64(transfers)}
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func onAllCores(count int, work func(i int)) {
	var cores sync.WaitGroup
	for core := range runtime.GOMAXPROCS(0) {
		cores.Go(func() {
			for i := core; i < count; i += runtime.GOMAXPROCS(0) {
				work(i)
			}
		})
	}
	cores.Wait()
}
