package member

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
)

func (c watchCommand) goesByPosition() bool {
	return c.Several() || c.PositionFile != "" || c.Cluster != ""
}

// watchByPosition flushes its output before each position that it saves, so a crash
// may repeat messages, and never skips one.
func (c watchCommand) watchByPosition(env *frame.Env) error {
	if c.After != nil && *c.After != 0 {
		return frame.Usagef("--after is a cursor, which is good at one member; with several, --position-file or --cluster, leave it out")
	}
	if err := frame.CheckPatience(c.Timeout); err != nil {
		return err
	}
	members, err := c.DialAll(client.Config{ClusterFile: c.Cluster, Silence: c.Silence, Patience: frame.Patience(c.Timeout)})
	if err != nil {
		return err
	}
	defer members.Close()
	file, err := openPositionFile(env, c.PositionFile)
	if err != nil {
		return err
	}
	out, flush := buffered(env)
	var watch *client.Watch
	save := func() error {
		if err := flush(); err != nil {
			return err
		}
		return file.save(watch.Position())
	}
	watch = members.Watch(client.WatchOptions{
		After: file.saved, FromOldest: true, Topic: (*string)(c.Topic), NoFollow: c.NoFollow, Partial: c.Partial,
		OnPause: save, OnNotice: func(text string) { env.Warnf("%s", text) },
	})
	err = c.printAll(out, watch)
	if env.Context.Err() != nil && c.Count == nil && !c.NoFollow {
		err = nil
	}
	if failure := cmp.Or(save(), file.wait()); failure != nil {
		return failure
	}
	switch {
	case c.PositionFile == "":
	case errors.Is(err, client.ErrBadPosition):
		return fmt.Errorf("%s: %w", c.PositionFile, err)
	case errors.Is(err, client.ErrPruned):
		return fmt.Errorf("%w\nTo do without those messages, and start at the oldest that is kept, remove %s", err, c.PositionFile)
	}
	return err
}

func (c watchCommand) printAll(out *frame.Env, watch *client.Watch) error {
	var printed uint64
	for d, err := range watch.Deliveries(out.Context) {
		if err == nil {
			err = printDelivery(out, &api.Delivery{Cursor: d.Cursor, Source: d.Source, Seq: d.Seq, Topic: d.Topic, Data: d.Data})
		}
		if printed++; err != nil || c.Count != nil && printed == *c.Count {
			return err
		}
	}
	return nil
}
