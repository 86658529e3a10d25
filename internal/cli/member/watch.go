package member

import (
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/server"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

type watchCommand struct {
	frame.NodeFlags
	After    *uint64         `placeholder:"CURSOR" help:"Start after this cursor, not at the oldest message kept."`
	Topic    *frame.Verbatim `help:"Print only messages with exactly this topic."`
	Count    *uint64         `placeholder:"N" help:"Stop after N messages."`
	NoFollow bool            `help:"Stop at the present end of the log. It fails there if the member is not ready."`
	Partial  bool            `help:"With --no-follow, only warn if the member is behind or cut off."`

	PositionFile string        `placeholder:"FILE" help:"Start from the position in this file, if it exists, and keep it there."`
	Cluster      string        `placeholder:"FILE" help:"Print only what f+1 members of this cluster file have signed. List 2f+1 in --node."`
	Silence      time.Duration `default:"5s" help:"By position: how long a member may be silent before the next is tried."`
	Timeout      time.Duration `default:"30s" help:"By position: how long to go on while no member works; 0 is for ever."`
}

func (watchCommand) Help() string {
	return `Prints each message's cursor, source/seq, topic and data. Cursors belong to one
node: each mixes the sources in its own order. For the exact bytes, use --json.

With several members, as in --node A,B,C, with --position-file or with --cluster,
it goes by position: it goes on at another member when one fails, with no gap and
no repeat. The file is never ahead of what was printed.`
}

func (c watchCommand) Run(env *frame.Env) error {
	if c.Count != nil && *c.Count == 0 {
		return frame.Usagef("--count is 0; give 1 or more, or leave it out to go on for ever")
	}
	if c.Partial && !c.NoFollow {
		return frame.Usagef("--partial goes with --no-follow; a watch that follows only ever warns")
	}
	if c.Topic != nil {
		if err := checkTopic(*c.Topic); err != nil {
			return err
		}
	}
	if c.goesByPosition() {
		return c.watchByPosition(env)
	}
	node, err := c.Connect()
	if err != nil {
		return err
	}
	defer node.Close()
	w := watcher{node: node, request: &api.WatchRequest{FromOldest: c.After == nil, Topic: (*string)(c.Topic), NoFollow: c.NoFollow, Partial: c.Partial}, left: c.Count}
	if c.After != nil {
		w.request.After = *c.After
	}
	w.out, w.flush = buffered(env)
	return w.run(env.Context)
}

type watcher struct {
	node    *remote.Client
	request *api.WatchRequest // its After follows what is printed
	left    *uint64
	out     *frame.Env
	flush   func() error

	began bool
	// notReady is what the node last said of its condition.
	notReady string
	// blocked is how long our own output has held up the present call.
	blocked time.Duration
}

func (w *watcher) run(ctx context.Context) error {
	err := w.call(ctx)
	// A node cuts off a stalled watcher, as behind a pager. That is no failure.
	for err != nil && ctx.Err() == nil && w.blocked > server.StallTimeout/2 && w.flush() == nil {
		err = w.call(ctx)
	}
	endless := w.left == nil && !w.request.NoFollow
	switch {
	case err == nil, ctx.Err() != nil && endless:
		return nil
	case !w.began, connect.CodeOf(err) == connect.CodeOutOfRange: // which names its own way on
		return w.node.Explain(err)
	}
	return fmt.Errorf("%w\nTo go on from here, watch with --after %d", w.node.Explain(err), w.request.After)
}

func (w *watcher) call(ctx context.Context) error {
	w.blocked = 0
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := w.node.Watch(ctx, w.request)
	if err != nil {
		return err
	}
	defer func() { cancel(); stream.Close() }()
	for stream.Receive() {
		w.began = true
		w.noteCondition(stream.Msg().NotReady)
		if done, err := w.print(stream.Msg()); done || err != nil {
			return err
		}
	}
	return stream.Err()
}

func (w *watcher) noteCondition(notReady string) {
	switch notReady {
	case w.notReady:
	case "":
		fmt.Fprintln(w.out.Stderr, "The member is ready.")
	default:
		w.out.Warnf("the member is not ready (%s), so it may lack messages that others have", textfile.Printable(notReady))
	}
	w.notReady = notReady
}

func (w *watcher) print(response *api.WatchResponse) (done bool, _ error) {
	defer func(began time.Time) { w.blocked += time.Since(began) }(time.Now())
	deliveries := response.Deliveries
	if w.left != nil {
		deliveries = deliveries[:min(uint64(len(deliveries)), *w.left)]
		*w.left -= uint64(len(deliveries))
	}
	for _, d := range deliveries {
		if err := printDelivery(w.out, d); err != nil {
			return false, err
		}
	}
	if err := w.flush(); err != nil {
		return false, err
	}
	w.request.After, w.request.FromOldest = response.Cursor, false
	return w.left != nil && *w.left == 0, nil
}

func printDelivery(env *frame.Env, d *api.Delivery) error {
	if env.JSON {
		return env.Print(contract.RecordOf(d), "")
	}
	return env.Print(nil, fmt.Sprintf("%d\t%s/%d\t%s\t%s",
		d.Cursor, textfile.Printable(d.Source), d.Seq, textfile.Printable(d.Topic), textfile.Printable(string(d.Data))))
}
