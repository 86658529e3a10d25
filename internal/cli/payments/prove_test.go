package payments

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/ledger"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// withholder is a home that reports every transfer as committed, and sends none.
type withholder struct {
	api.UnimplementedLedgerServiceHandler
	clusterID [32]byte
}

func (w withholder) State(context.Context, *api.StateRequest) (*api.StateResponse, error) {
	return &api.StateResponse{Member: "m0", ClusterId: w.clusterID[:], Digest: make([]byte, 32)}, nil
}

func (withholder) Account(context.Context, *api.AccountRequest) (*api.AccountResponse, error) {
	return &api.AccountResponse{Balance: 100, NextSeq: 1}, nil
}

func (withholder) Submit(context.Context, *api.SubmitRequest) (*api.SubmitResponse, error) {
	return &api.SubmitResponse{}, nil
}

func TestProveTakesNeitherACommitNorTheClusterOnTheHomesWord(t *testing.T) {
	cluster := wcasttest.New(t, wcasttest.Options{Members: 1})
	file, id := filepath.Join(cluster.Dir(0), "cluster.toml"), cluster.Node(0).Cluster().ID()
	for _, c := range []struct {
		prove string
		named [32]byte
		want  error
	}{{"", id, nil}, {file, id, ledger.ErrPending}, {file, [32]byte{1}, ledger.ErrWrongCluster}} {
		_, handler := api.NewLedgerServiceHandler(withholder{clusterID: c.named})
		home := httptest.NewUnstartedServer(handler)
		home.Config.Protocols = new(http.Protocols)
		home.Config.Protocols.SetUnencryptedHTTP2(true)
		home.Start()
		t.Cleanup(home.Close)
		wallet, err := ledger.CreateWallet(filepath.Join(t.TempDir(), "wallet"), "m0")
		if err != nil {
			t.Fatal(err)
		}
		flags := homeFlags{Prove: c.prove}
		flags.Node = home.Listener.Addr().String()
		err = flags.withHome(&frame.Env{Context: t.Context()}, func(ctx context.Context, home ledger.Home) error {
			_, err := wallet.Pay(ctx, home, ledger.Payment{To: wallet.Address(), Amount: 1})
			return err
		}, func(error) string { return "" })
		if !errors.Is(err, c.want) {
			t.Errorf("with --prove %q: got %v, want %v", c.prove, err, c.want)
		}
	}
}
