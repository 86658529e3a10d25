package member

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// diagnosisTimeout bounds the question of why a send timed out.
const diagnosisTimeout = time.Second

type sendCommand struct {
	frame.NodeFlags
	Text     *frame.Verbatim `arg:"" optional:"" help:"The message."`
	File     string          `placeholder:"FILE" help:"Send this file's bytes as one message; - is standard input."`
	Lines    string          `placeholder:"FILE" help:"Send each line of this file as a message, in order; - is standard input."`
	Topic    frame.Verbatim  `help:"The topic of the messages."`
	Key      *frame.Verbatim `help:"Makes a retry safe: the same command with the same key sends nothing twice."`
	Complete bool            `help:"With --lines and --key: the file is finished, so its last line needs no line end."`
	Timeout  time.Duration   `default:"30s" help:"How long to wait for each delivery; 0 is for ever."`
}

func (sendCommand) Help() string {
	return `Prints each message's source and seq once the node has delivered it. From then on
every correct member will, even if all of them lose power.

With --lines, the key covers the whole file. After any failure, run the same
command on the same node: it sends the lines that are missing, and prints the IDs
of all. The file may still be growing, so a last line with no line end is held back.

Under retention a key lasts only as long as its message is kept.`
}

func (c sendCommand) Run(env *frame.Env) error {
	if err := c.check(); err != nil {
		return err
	}
	// Only a warning, since members already hold such keys.
	if err := frame.Given(c.Key, "").CheckEdges(); err != nil {
		env.Warnf("%v", err)
	}
	input, err := c.openInput(env.Stdin)
	if err != nil {
		return err
	}
	defer input.Close()
	if c.Key != nil && !c.Complete {
		input.ExpectGrowth()
	}
	node, err := c.Dial(client.Config{Silence: frame.Silence, Patience: frame.Patience(c.Timeout), NoRetry: true})
	if err != nil {
		return err
	}
	defer node.Close()
	status, err := fetchStatus(env.Context, node, c.Timeout)
	if err != nil {
		return err
	}
	limit := int(status.MaxMessageBytes)
	total, err := input.Survey(env, limit)
	if err != nil {
		return err
	}
	err = c.send(env, node, input, limit, total)
	if kept := status.GetRetention(); err != nil && c.Key != nil && !kept.GetKeepAll() && (kept.GetBytes() > 0 || kept.GetAgeSeconds() > 0) {
		return fmt.Errorf("%w\nThis member forgets a key when it prunes the message, so another run sends again whatever is pruned by then", err)
	}
	return err
}

func (c sendCommand) check() error {
	given := 0
	for _, is := range []bool{c.Text != nil, c.File != "", c.Lines != ""} {
		if is {
			given++
		}
	}
	longestKey := node.MaxKeyBytes
	if c.Lines != "" {
		longestKey -= len(lineKey("", 1<<64-1))
	}
	switch {
	case given != 1:
		return frame.Usagef("give exactly one of TEXT, --file FILE and --lines FILE, as in wcast send hello")
	case c.Key != nil && *c.Key == "":
		return frame.Usagef("--key is empty, which would make no retry safe; give one, or leave the flag out")
	case c.Key != nil && (len(*c.Key) > longestKey || !utf8.ValidString(string(*c.Key))):
		return frame.Usagef("--key must be UTF-8 text of at most %d bytes; give a shorter or plainer one", longestKey)
	}
	return cmp.Or(checkTopic(c.Topic), frame.CheckPatience(c.Timeout))
}

func (c sendCommand) openInput(stdin io.Reader) (*frame.Input, error) {
	if c.Text != nil {
		return frame.TextInput(string(*c.Text)), nil
	}
	return frame.OpenInput(c.File+c.Lines, c.Lines != "", stdin)
}

func checkTopic(topic frame.Verbatim) error {
	if !wire.ValidTopic(string(topic)) {
		return frame.Usagef("--topic must be UTF-8 text of at most %d bytes; give a shorter or plainer one", wire.MaxTopicBytes)
	}
	return nil
}

// lineKey is stored in nodes for good, so it can never change. No command line
// can hold its zero byte, so it is never the key of a single message.
func lineKey(key string, line uint64) string { return key + "\x00" + strconv.FormatUint(line, 10) }

func (c sendCommand) messages(input *frame.Input, limit int) iter.Seq2[client.Message, error] {
	return func(yield func(client.Message, error) bool) {
		var line uint64
		for data, err := range input.Payloads(limit) {
			line++
			message := client.Message{Topic: string(c.Topic), Data: data}
			if c.Key != nil {
				if message.Key = string(*c.Key); input.ByLine {
					message.Key = lineKey(message.Key, line)
				}
			}
			if !yield(message, err) {
				return
			}
		}
	}
}

func (c sendCommand) send(env *frame.Env, node *client.Client, input *frame.Input, limit int, total int64) error {
	if frame.IsTerminal(env.Stdout) || total < 2 {
		total = 0 // the IDs are progress enough
	}
	progress := env.Progress("sending", total)
	defer func() { _ = progress.Finish() }()
	delivered := 0
	err := node.Stream(env.Context, c.messages(input, limit), func(ids []client.ID) error {
		delivered += len(ids)
		_ = progress.Add(len(ids))
		return printIDs(env, ids)
	})
	if err != nil {
		return c.explain(env.Context, node, err, input, delivered)
	}
	if delivered == 0 {
		env.Warnf("%s has no lines, so nothing was sent", textfile.Printable(input.Name))
	}
	return nil
}

// printIDs spells out the source once, since a file may have millions of lines.
func printIDs(env *frame.Env, ids []client.ID) error {
	source := ids[0].Source
	before, after := textfile.Printable(source)+"/", "\n"
	if env.JSON {
		quoted, _ := json.Marshal(source) // a string cannot fail
		before, after = `{"source":`+string(textfile.EscapeJSON(quoted))+`,"seq":`, "}\n"
	}
	lines := make([]byte, 0, len(ids)*(len(before)+12))
	for _, id := range ids {
		lines = append(strconv.AppendUint(append(lines, before...), id.Seq, 10), after...)
	}
	_, err := env.Stdout.Write(lines)
	return err
}

// buffered is env with results that gather until flush.
func buffered(env *frame.Env) (_ *frame.Env, flush func() error) {
	out, buffer := *env, bufio.NewWriterSize(env.Stdout, 64<<10)
	out.Stdout = buffer
	return &out, buffer.Flush
}

// explain says what went wrong, how far the input got, and what a retry would do.
func (c sendCommand) explain(ctx context.Context, node *client.Client, err error, input *frame.Input, delivered int) error {
	certain := !errors.Is(err, client.ErrMayBeSent)
	if !certain {
		err = errors.Unwrap(err) // the advice says more
	}
	passing := isPassing(err)
	switch {
	case errors.Is(err, remote.ErrNoProgress):
		err = fmt.Errorf("no delivery within %s%s", c.Timeout, whyStalled(ctx, node))
	case errors.Is(err, context.Canceled):
		err = errors.New("interrupted")
	}
	var advice []string
	rest := "The message"
	if input.ByLine {
		rest = "Unacknowledged lines"
	}
	if delivered > 0 {
		advice = append(advice, fmt.Sprintf("%s is delivered up to line %d.", input.Name, delivered))
	}
	switch {
	case certain && c.Key != nil && connect.CodeOf(err) == connect.CodeFailedPrecondition:
		advice = append(advice, "This run sent nothing more. No other member knows its key, so look with wcast watch for what an earlier run sent.")
	case certain && c.Key != nil && input.ByLine:
		// An earlier run may have got further.
		advice = append(advice, fmt.Sprintf("Line %d and those after it were not sent by this run.", delivered+1))
		if passing {
			advice = append(advice, runAgain)
		} else if connect.CodeOf(err) == connect.CodeAlreadyExists {
			advice = append(advice, "A new key sends every line that it is given, so give it only those that wcast watch does not show.")
		}
	case certain && input.ByLine:
		advice = append(advice, fmt.Sprintf("Line %d and those after it were not sent.", delivered+1))
	case certain:
		return err
	case c.Key != nil:
		advice = append(advice, rest+" may still be delivered. "+runAgain)
	default:
		advice = append(advice, rest+" may still be delivered, so look with wcast watch before you retry. With --key, a retry is safe.")
	}
	return fmt.Errorf("%w\n%s", err, strings.Join(advice, "\n"))
}

const runAgain = "Run the same command again: its key makes that safe."

// isPassing reports whether a send was broken off, and not refused for what it held.
func isPassing(err error) bool {
	return remote.Unavailable(err) || errors.Is(err, context.Canceled) || errors.Is(err, remote.ErrNoProgress)
}

func whyStalled(ctx context.Context, node *client.Client) string {
	status, err := fetchStatus(ctx, node, diagnosisTimeout)
	switch {
	case err != nil:
		return ", and the node no longer answers"
	case !status.Ready:
		return fmt.Sprintf(": %s is not ready (%s)", status.Member, contract.WhyNotReady(status))
	}
	return "; raise --timeout, or see wcast status"
}
