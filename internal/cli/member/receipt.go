package member

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/client/ledgerclient"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

type receiptCommand struct {
	Get    receiptGetCommand    `cmd:"" help:"Write the receipt for a message or a payment."`
	Verify receiptVerifyCommand `cmd:"" help:"Check a receipt, with only the cluster file."`
}

type receiptGetCommand struct {
	frame.NodeFlags
	Source  string        `arg:"" help:"The member that broadcast the message, or the address that made the payment."`
	Seq     uint64        `arg:"" help:"As wcast send or wcast pay printed it."`
	Out     string        `required:"" placeholder:"FILE" help:"Where to write the receipt; - is standard output. It replaces only a receipt."`
	Cluster string        `placeholder:"FILE" help:"Take only a receipt that verifies with this cluster file."`
	Timeout time.Duration `default:"30s" help:"How long to wait; 0 is for ever."`
}

func (receiptGetCommand) Help() string {
	return `A receipt holds the message or the payment, and the signatures of f+1 members, of
whom one is correct. --node may list several members, to be tried in turn.`
}

func (c receiptGetCommand) Run(env *frame.Env) error {
	if c.Seq == 0 {
		return frame.Usagef("SEQ is 0; seqs count from 1")
	}
	mode, err := c.checkOut()
	if err := cmp.Or(frame.CheckPatience(c.Timeout), err); err != nil {
		return err
	}
	members, err := c.DialAll(client.Config{ClusterFile: c.Cluster})
	if err != nil {
		return err
	}
	defer members.Close()
	ctx, cancel := frame.WithPatience(env.Context, c.Timeout)
	defer cancel()
	file, err := c.fetch(ctx, members)
	if err != nil {
		return err
	}
	if c.Out == "-" {
		_, err = env.Stdout.Write(textfile.EscapeJSON(file))
		return err
	}
	if err := textfile.WriteAtomic(c.Out, file, mode); err != nil {
		return err
	}
	return env.Print(struct {
		Source string `json:"source"`
		Seq    uint64 `json:"seq"`
		File   string `json:"file"`
	}{c.Source, c.Seq, c.Out}, textfile.Printable(fmt.Sprintf("Wrote the receipt for %s/%d to %s.", c.Source, c.Seq, c.Out)))
}

// checkOut lets a receipt take the place of nothing but a receipt or an empty file,
// whose mode it keeps. A slip of the shell's completion must not cost a wallet.
func (c receiptGetCommand) checkOut() (fs.FileMode, error) {
	info, err := os.Stat(c.Out)
	if err != nil || c.Out == "-" {
		return 0o644, nil //nolint:nilerr // the write says what is wrong with the path
	}
	if err := frame.CheckReplaceable("--out", c.Out); err != nil || info.Size() == 0 {
		return info.Mode().Perm(), err
	}
	previous, err := textfile.ReadBytes(c.Out, receipt.MaxFileBytes)
	if err == nil {
		_, err = receipt.Decode(previous)
	}
	if err != nil {
		return 0, frame.Usagef("%s exists, and is no receipt; name another file with --out, or remove that one", textfile.Printable(c.Out))
	}
	return info.Mode().Perm(), nil
}

func (c receiptGetCommand) fetch(ctx context.Context, members *client.Client) ([]byte, error) {
	if !strings.Contains(c.Source, ":") { // no member's name has one
		return members.Receipt(ctx, client.ID{Source: c.Source, Seq: c.Seq})
	}
	from, err := ledger.ParseAddress(c.Source)
	if err != nil {
		return nil, frame.Usage(err)
	}
	return ledgerclient.New(members).Receipt(ctx, from, c.Seq)
}

type receiptVerifyCommand struct {
	Cluster string `required:"" placeholder:"CLUSTERFILE" help:"The cluster file. Use the newest that you trust: keys that it has dropped count for nothing."`
	File    string `arg:"" help:"A receipt, as get wrote it."`
}

func (c receiptVerifyCommand) Run(env *frame.Env) error {
	trusted, err := clusterfile.Load(c.Cluster)
	if err != nil {
		return err
	}
	if trusted.Zoneless {
		env.Warnf("%s gives created with no time zone, so receipts verify only in its members' zone", c.Cluster)
	}
	file, err := textfile.ReadBytes(c.File, receipt.MaxFileBytes)
	if err != nil {
		return err
	}
	r, err := receipt.Verify(trusted, file)
	if err != nil {
		return fmt.Errorf("%s proves nothing: %w", c.File, err)
	}
	if p := r.Payment; p != nil {
		return env.Print(struct {
			*receipt.Payment
			Status string `json:"status"`
		}{p, "committed"}, textfile.Printable(fmt.Sprintf("%s paid %d to %s: seq %d, committed.", p.From, p.Amount, p.To, p.Seq)))
	}
	m := r.Message
	return env.Print(m, fmt.Sprintf("%s/%d\t%s\t%s", m.Source, m.Seq, textfile.Printable(m.Topic), textfile.Printable(string(m.Data))))
}
