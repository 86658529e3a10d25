package setup

import (
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/change"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

type changeCommand struct {
	New   changeNewCommand   `cmd:"" help:"Step 1, by anyone: write an unsigned change."`
	Show  changeShowCommand  `cmd:"" help:"Say what a change does, its risk, and who has signed."`
	Sign  changeSignCommand  `cmd:"" help:"Step 2, by a quorum of the members: sign it."`
	Apply changeApplyCommand `cmd:"" help:"Step 3, by anyone: merge the signed copies, and begin the new epoch."`
}

func (changeCommand) Help() string {
	return "No key leaves a member's machine. A newcomer first makes a card with wcast ceremony key, and ends with wcast join."
}

type changeShowCommand struct {
	File string `arg:"" help:"The change."`
}

func (changeShowCommand) Help() string {
	return "It needs the file alone, and says only what a signature on it covers."
}

func (c changeShowCommand) Run(env *frame.Env) error {
	loaded, err := clusterfile.LoadChange(c.File)
	if err != nil {
		return err
	}
	described := change.Describe(loaded)
	return env.Print(described, described.String())
}

type changeSignCommand struct {
	File string   `arg:"" help:"The change. The signatures are added to it."`
	Dirs []string `arg:"" name:"dir" sep:"none" help:"The directories of the members that sign."`
	Yes  bool     `short:"y" help:"Sign without being asked."`

	Risk riskFlag `embed:""`
}

func (changeSignCommand) Help() string {
	return "It opens no store, so it is safe beside a running member, which it asks whether the change is outdated. Compare each new key with its owner first."
}

func (c changeSignCommand) Run(env *frame.Env) error {
	loaded, err := clusterfile.LoadChange(c.File)
	if err != nil {
		return err
	}
	signers := make([]*home.Home, len(c.Dirs))
	for i, dir := range c.Dirs {
		if signers[i], err = change.Signer(dir, loaded); err != nil {
			return err
		}
	}
	if err := checkNotOutdated(env, signers, loaded); err != nil {
		return err
	}
	if err := c.consent(env, change.Describe(loaded)); err != nil {
		return err
	}
	for _, h := range signers {
		if err := loaded.Sign(loaded.Before, h.Key); err != nil {
			return err
		}
	}
	if err := loaded.AddSignaturesTo(c.File); err != nil {
		return err
	}
	signed := change.Describe(loaded)
	next := fmt.Sprintf("It needs %d more. Pass it on, or gather the signed copies.", signed.Needed-len(signed.Signed))
	if signed.Due {
		next = "That is a quorum. Apply it with:\n  wcast change apply " + frame.ShellWord(c.File) + " --node HOST:PORT"
	}
	return env.Print(signed, fmt.Sprintf("%s is signed by %s.\n%s", frame.ShellWord(c.File), strings.Join(signed.Signed, ", "), next))
}

// consent shows the words where the question is asked, so that no redirection parts them.
func (c changeSignCommand) consent(env *frame.Env, described change.Description) error {
	words := env.Stderr
	if c.Yes && !env.JSON {
		words = env.Stdout
	}
	fmt.Fprintln(words, described)
	if err := c.Risk.check(described.CheckRisk); err != nil || c.Yes {
		return err
	}
	return env.Confirm("to sign the change above")
}
