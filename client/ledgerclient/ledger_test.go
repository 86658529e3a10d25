package ledgerclient

import (
	"context"
	"errors"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/host/contract/ledgerapi"
	"github.com/witnesscast/witnesscast/ledger"
	"github.com/witnesscast/witnesscast/serve"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// liar passes on an honest answer with another balance and name, and feigns commits.
type liar struct {
	api.LedgerServiceClient
	name string
}

func (l liar) Account(ctx context.Context, request *api.AccountRequest) (*api.AccountResponse, error) {
	response, err := l.LedgerServiceClient.Account(ctx, request)
	if err == nil {
		response.Balance, response.Member = 1_000_000, l.name
	}
	return response, err
}

func (liar) Submit(context.Context, *api.SubmitRequest) (*api.SubmitResponse, error) {
	return &api.SubmitResponse{}, nil
}

// dodger gives the answers for which there is no receipt.
type dodger struct {
	api.LedgerServiceClient
	withheld ledger.Transfer
}

func (dodger) State(context.Context, *api.StateRequest) (*api.StateResponse, error) {
	return &api.StateResponse{Member: "m0", ClusterId: make([]byte, 32), Digest: make([]byte, 32)}, nil
}

func (d dodger) Lookup(context.Context, *api.LookupRequest) (*api.LookupResponse, error) {
	return &api.LookupResponse{Transfer: ledgerapi.TransferMessage(d.withheld)}, nil
}

func (dodger) Submit(context.Context, *api.SubmitRequest) (*api.SubmitResponse, error) {
	refusal := connect.NewError(connect.CodeOutOfRange, witnesscast.ErrPruned)
	refusal.Meta().Set(ledgerapi.ReasonHeader, "pruned")
	return nil, refusal
}

func TestPaymentsThatNoSingleMemberCanFeign(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	alice, bob := must(ledger.CreateWallet(filepath.Join(dir, "alice"), "m0")), must(ledger.CreateWallet(filepath.Join(dir, "bob"), "m1"))
	genesis := must(ledger.Genesis(map[ledger.Address]uint64{alice.Address(): 100}, []string{"m0", "m1", "m2", "m3"}))
	cluster := wcasttest.New(t, wcasttest.Options{Genesis: genesis})
	listen := func() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }
	var members []client.Endpoint
	for _, node := range cluster.Nodes() {
		book := must(ledger.Open(node, filepath.Join(dir, node.Name())))
		server := must(serve.Start(node, serve.Config{Listener: listen(), Ledger: book}))
		t.Cleanup(func() { _, _ = server.Close(), book.Close() })
		members = append(members, client.Endpoint{Address: server.Addr().String()})
		must(0, node.AwaitReady(ctx))
	}
	dial := func(endpoints ...client.Endpoint) *Ledger {
		c := must(client.New(client.Config{Endpoints: endpoints, ClusterFile: filepath.Join(cluster.Dir(0), "cluster.toml")}))
		t.Cleanup(c.Close)
		return New(c)
	}
	lying := func(name string) client.Endpoint {
		_, handler := api.NewLedgerServiceHandler(liar{dial(members[0]).calls, name})
		server, listener := &http.Server{Handler: handler, Protocols: new(http.Protocols)}, listen()
		server.Protocols.SetUnencryptedHTTP2(true)
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(func() { _ = server.Close() })
		return client.Endpoint{Address: listener.Addr().String()}
	}

	paid := must(alice.Pay(ctx, dial(members...), ledger.Payment{To: bob.Address(), Amount: 30}))
	file := must(dial(members...).Receipt(ctx, alice.Address(), paid.Seq))
	paid.Signature = [64]byte{}
	if proven, err := ledger.VerifyReceipt(cluster.Node(3).Cluster(), file); err != nil || proven != paid.Transfer {
		t.Errorf("the receipt proves %v, %v", proven, err)
	}
	if _, _, err := cluster.Node(3).Cluster().VerifyReceipt(file); err == nil {
		t.Error("it passes for the receipt of a message")
	}
	if _, err := dial(members...).Receipt(ctx, alice.Address(), 2); !errors.Is(err, ledger.ErrNotFound) {
		t.Errorf("a payment that was never made gives %v", err)
	}

	// The receipts may have come from m0 and m3 alone.
	for _, honest := range cluster.Nodes()[1:3] {
		for _, err := range honest.Deliveries(ctx, 0) {
			must(0, err)
			break
		}
	}
	agreement, err := dial(lying("m0"), lying("m3"), members[1], members[2]).Balance(ctx, bob.Address())
	if err != nil || agreement.Balance != 30 || !slices.Equal(agreement.Members, []string{"m1", "m2"}) || len(agreement.Dissent) != 2 {
		t.Errorf("got %+v, %v", agreement, err)
	}
	if account, err := dial(lying("m0"), members[1]).Account(ctx, bob.Address()); !errors.Is(err, client.ErrUnconfirmed) {
		t.Errorf("one honest member gives %+v, %v", account, err)
	}
	if _, err := alice.Pay(ctx, dial(lying("m0"), members[1], members[2]), ledger.Payment{To: bob.Address(), Amount: 5}); !errors.Is(err, ledger.ErrPending) {
		t.Errorf("a home that feigns a commit gives %v", err)
	}

	dodging, withheld := dial(members...), ledger.Transfer{From: alice.Address(), To: bob.Address(), Amount: 5, Seq: 2}
	dodging.calls = dodger{withheld: withheld}
	if _, err := dodging.State(ctx); !errors.Is(err, ledger.ErrWrongCluster) {
		t.Errorf("a home that names another cluster gives %v", err)
	}
	if _, _, err := dodging.Lookup(ctx, withheld.From, withheld.Seq); !errors.Is(err, client.ErrUnconfirmed) {
		t.Errorf("a home that feigns a held transfer gives %v", err)
	}
	if err := dodging.Submit(ctx, withheld); !errors.Is(err, client.ErrUnconfirmed) || errors.Is(err, witnesscast.ErrPruned) {
		t.Errorf("a home that feigns a pruned transfer gives %v", err)
	}
	if err := dodging.Submit(ctx, paid.Transfer); !errors.Is(err, witnesscast.ErrPruned) {
		t.Errorf("a committed transfer that the home has pruned gives %v", err)
	}
}
