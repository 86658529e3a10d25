package ledgerclient

import (
	"context"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/ledger"
)

// teller gives one balance for every account, once it is open.
type teller struct {
	api.UnimplementedLedgerServiceHandler
	api.UnimplementedNodeServiceHandler
	name    string
	faults  uint32
	balance uint64
	open    <-chan time.Time
}

func (m teller) Account(ctx context.Context, _ *api.AccountRequest) (*api.AccountResponse, error) {
	select {
	case <-m.open:
		return &api.AccountResponse{Balance: m.balance}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (m teller) Status(context.Context, *api.StatusRequest) (*api.StatusResponse, error) {
	return &api.StatusResponse{Member: m.name, Faults: m.faults, Ready: true}, nil
}

func askTellers(t *testing.T, tellers ...teller) Agreement {
	cfg := client.Config{Silence: time.Hour}
	for _, m := range tellers {
		mux := http.NewServeMux()
		mux.Handle(api.NewLedgerServiceHandler(m))
		mux.Handle(api.NewNodeServiceHandler(m))
		server, listener := &http.Server{Handler: mux, Protocols: new(http.Protocols)}, must(net.Listen("tcp", "127.0.0.1:0"))
		server.Protocols.SetUnencryptedHTTP2(true)
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(func() { _ = server.Close() })
		cfg.Endpoints = append(cfg.Endpoints, client.Endpoint{Address: listener.Addr().String()})
	}
	c := must(client.New(cfg))
	defer c.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Second)
	defer cancel()
	agreement, err := New(c).Balance(ctx, ledger.Address{})
	if err != nil || ctx.Err() != nil {
		t.Fatalf("got %v, and the deadline says %v", err, ctx.Err())
	}
	return agreement
}

func TestBalanceDoesNotWaitOutAStoppedMember(t *testing.T) {
	t.Parallel()
	got := askTellers(t,
		teller{name: "m0", faults: 1, balance: 7, open: time.After(0)},
		teller{name: "m1", faults: 1, balance: 7, open: time.After(0)},
		teller{name: "m2"})
	if !slices.Equal(got.Members, []string{"m0", "m1"}) || len(got.Dissent) != 1 || !strings.Contains(got.Dissent[0], "silent") {
		t.Errorf("got %+v", got)
	}
}

func TestQuickLiarsCannotEndThePollByUnderstatingTheFaults(t *testing.T) {
	t.Parallel()
	late := func() <-chan time.Time { return time.After(1500 * time.Millisecond) }
	got := askTellers(t,
		teller{name: "m0", faults: 1, balance: 1000, open: time.After(0)},
		teller{name: "m1", faults: 1, balance: 1000, open: time.After(0)},
		teller{name: "m2", faults: 2, balance: 7, open: late()},
		teller{name: "m3", faults: 2, balance: 7, open: late()},
		teller{name: "m4", faults: 2, balance: 7, open: late()})
	if got.Balance != 7 || got.Needed != 3 {
		t.Errorf("got %+v", got)
	}
}
