package payments

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/client/ledgerclient"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

// explainPatience is for the one question that follows a timeout.
const explainPatience = time.Second

// ledgerFlags are embedded in each command that calls a member's ledger.
type ledgerFlags struct {
	frame.NodeFlags
	Timeout time.Duration `default:"30s" help:"How long to wait; 0 is for ever."`
}

// withLedger runs job within the timeout.
func (f ledgerFlags) withLedger(env *frame.Env, allowStale bool, job func(context.Context, *ledgerclient.Ledger) error) error {
	node, err := f.Dial(client.Config{})
	if err != nil {
		return err
	}
	return f.using(env, node, allowStale, job)
}

// using closes the client afterwards.
func (f ledgerFlags) using(env *frame.Env, node *client.Client, allowStale bool, job func(context.Context, *ledgerclient.Ledger) error) error {
	defer node.Close()
	if err := frame.CheckPatience(f.Timeout); err != nil {
		return err
	}
	ctx, cancel := frame.WithPatience(env.Context, f.Timeout)
	defer cancel()
	book := ledgerclient.New(node)
	book.AllowStale = allowStale
	return job(ctx, book)
}

// readFlags are for the commands that only read.
type readFlags struct {
	ledgerFlags
	AllowStale bool `help:"Take the answer of a member that is behind or cut off, with a warning."`
}

func (f readFlags) read(env *frame.Env, job func(context.Context, *ledgerclient.Ledger) error) error {
	return adviseStale(f.withLedger(env, f.AllowStale, job))
}

func adviseStale(err error) error {
	if errors.Is(err, witnesscast.ErrNotReady) {
		err = fmt.Errorf("%w\n%s", err, "To see what it has so far, add --allow-stale.")
	}
	return err
}

func warnStale(env *frame.Env, notReady string) {
	if notReady != "" {
		env.Warnf("this member is not ready (%s), so its answer may be behind", textfile.Printable(notReady))
	}
}

// homeFlags are for the commands that send a wallet's transfers.
type homeFlags struct {
	ledgerFlags
	ConfirmAt        []string `placeholder:"HOST:PORT" help:"Believe the home only once these other members show the same. With f of them, one of all is correct."`
	ConfirmTokenFile string   `placeholder:"FILE" help:"A file with the token for those members. They are not sent the home's."`
	Prove            string   `placeholder:"CLUSTERFILE" help:"Pay only in this file's cluster, and believe a commit only on a receipt that f+1 of its members have signed."`
}

// provenHome asks for receipts. Only several members could vouch for a balance, and
// the wallet checks the next seq by itself, so for an account it takes the home's word.
type provenHome struct {
	*ledgerclient.Ledger
	plain ledger.Home
}

func (h provenHome) Account(ctx context.Context, address ledger.Address) (ledger.Account, error) {
	return h.plain.Account(ctx, address)
}

// withHome runs job, and adds to its failure the home's condition and any advice.
func (f homeFlags) withHome(env *frame.Env, job func(context.Context, ledger.Home) error, advice func(error) string) error {
	var others []ledger.Home
	for _, address := range f.ConfirmAt {
		flags := f.NodeFlags
		flags.Node, flags.TokenFile = address, f.ConfirmTokenFile
		node, err := flags.Dial(client.Config{})
		if err != nil {
			return fmt.Errorf("--confirm-at: %w", err)
		}
		defer node.Close()
		other := ledgerclient.New(node)
		other.AllowStale = true // What it shows is final, and the wallet waits for the rest.
		others = append(others, other)
	}
	return f.withLedger(env, true, func(ctx context.Context, home *ledgerclient.Ledger) error {
		var believed ledger.Home = home
		if f.Prove != "" {
			node, err := f.Dial(client.Config{ClusterFile: f.Prove})
			if err != nil {
				return fmt.Errorf("--prove: %w", err)
			}
			defer node.Close()
			proven := provenHome{ledgerclient.New(node), home}
			proven.AllowStale, believed = true, proven
		}
		err := job(ctx, ledger.Confirmed(believed, others...))
		if err != nil && ctx.Err() != nil && !errors.Is(err, witnesscast.ErrNotReady) {
			ctx, cancel := context.WithTimeout(env.Context, explainPatience)
			defer cancel()
			if state, _ := home.State(ctx); state.NotReady != "" {
				err = fmt.Errorf("%w; the home is not ready (%s)", err, textfile.Printable(state.NotReady))
			}
		}
		if text := advice(err); text != "" {
			err = fmt.Errorf("%w\n%s", err, text)
		}
		return err
	})
}
