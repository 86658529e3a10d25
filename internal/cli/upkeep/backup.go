package upkeep

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/backup"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

type backupCommand struct {
	Dir  string `arg:"" help:"The member's directory. The member may be running."`
	Dest string `arg:"" help:"A new or empty directory for the backup."`
}

func (c backupCommand) Run(env *frame.Env) error {
	h, err := home.Load(c.Dir)
	if err != nil {
		return err
	}
	summary, err := backup.Take(env.Context, h, c.Dest)
	if err != nil {
		return err
	}
	return env.Print(report{summary, c.Dest}, fmt.Sprintf("Wrote and checked %s in %s.\nThe key is not in it: keep %s safe by itself.", describe(summary), frame.ShellWord(c.Dest), home.KeyFile))
}

type verifyCommand struct {
	Dir string `arg:"" help:"A backup, or the directory of a member that is stopped."`
}

func (c verifyCommand) Run(env *frame.Env) error {
	summary, err := backup.Verify(env.Context, c.Dir)
	if err != nil {
		return err
	}
	return env.Print(report{summary, c.Dir}, fmt.Sprintf("Sound: %s.", describe(summary)))
}

type restoreCommand struct {
	Backup string `arg:"" help:"What wcast backup has made, or a copy of the stopped member's store."`
	Dir    string `arg:"" help:"The member's directory, with its cluster.toml and member.key, and no state."`
	replaceFlags
}

func (c restoreCommand) Run(env *frame.Env) error {
	h, err := c.loadLost(c.Dir)
	if err != nil {
		return err
	}
	source, err := backup.Open(env.Context, c.Backup, h)
	if err != nil {
		return err
	}
	if err := c.confirm(env, h, "what it did after this backup"); err != nil {
		return err
	}
	if err := source.Restore(env.Context, c.Wait); err != nil {
		return err
	}
	return env.Print(report{source.Summary, c.Dir}, fmt.Sprintf("Restored %s.\nStart it, and it catches up by itself:\n  wcast run %s", describe(source.Summary), frame.ShellWord(c.Dir)))
}

type report struct {
	backup.Summary
	Dir string `json:"dir"`
}

func describe(s backup.Summary) string {
	what := s.Member + "'s store"
	if !s.Taken.IsZero() {
		what = s.Member + "'s backup of " + s.Taken.Format(time.RFC3339)
	}
	messages := frame.Commas(s.Messages) + " messages"
	if s.Pruned > 0 {
		messages += ", of which " + frame.Commas(s.Pruned) + " are pruned"
	}
	return fmt.Sprintf("%s (%s, %s)", what, messages, humanize.IBytes(s.Bytes))
}
