package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

type ceremonyCommand struct {
	Key    ceremonyKeyCommand    `cmd:"" help:"Step 1, by each member: make a key, and a public card."`
	Roster ceremonyRosterCommand `cmd:"" help:"Step 2, by anyone: gather the cards and fix the parameters."`
	Join   ceremonyJoinCommand   `cmd:"" help:"Step 3, by each member: add a seed that nobody knew at step 2."`
}

func (ceremonyCommand) Help() string {
	return "No secret leaves a member's machine, and nobody can choose the first witnesses."
}

type ceremonyKeyCommand struct {
	Dir     string `arg:"" help:"The member's new directory."`
	Name    string `required:"" placeholder:"NAME" help:"The member's name."`
	Address string `required:"" placeholder:"HOST:PORT" help:"Where the other members reach it."`
}

func (c ceremonyKeyCommand) Run(env *frame.Env) error {
	if c.Dir == "" {
		return frame.Usagef(`the directory's name is empty; use "." for the current one`)
	}
	if err := cluster.CheckName(c.Name); err != nil {
		return frame.Usagef("--%w", err)
	}
	if _, err := cluster.ParseAddress(c.Address); err != nil {
		return frame.Usagef("--%w", err)
	}
	if _, err := home.CreateKey(c.Dir, c.Name, c.Address); err != nil {
		return err
	}
	card := filepath.Join(c.Dir, home.CardFile)
	return env.Print(map[string]string{"member": c.Name, "card": card},
		fmt.Sprintf("Made the key of %s. Keep %s private, and back it up.\nSend %s to whoever gathers the roster, or draws up the change.",
			c.Name, frame.ShellWord(filepath.Join(c.Dir, home.KeyFile)), frame.ShellWord(card)))
}

type ceremonyRosterCommand struct {
	Cards []string `arg:"" name:"card" help:"Every member's card.toml."`
	Out   string   `default:"roster.toml" placeholder:"FILE" help:"The roster file to write (default roster.toml)."`

	Cluster clusterFlags `embed:""`
}

func (c *ceremonyRosterCommand) Run(env *frame.Env) error {
	roster, err := c.gather(env)
	if err != nil {
		return err
	}
	result, err := summarizeRoster(roster)
	if err != nil {
		return err
	}
	if err := textfile.WriteNew(c.Out, clusterfile.EncodeRoster(roster), 0o644); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and is never overwritten; name another file with --out", c.Out)
	} else if err != nil {
		return err
	}
	result.warn(env)
	return env.Print(result, result.text()+fmt.Sprintf(`
Wrote %[1]s. Send it to every member, who reads it and runs:
  wcast check %[1]s
Compare the fingerprints, and only then agree on a future round of a public beacon.
When its value is out, each member runs:
  wcast ceremony join DIR %[1]s --fingerprint %[2]s --seed VALUE`, frame.ShellWord(c.Out), result.Fingerprint))
}

func (c *ceremonyRosterCommand) gather(env *frame.Env) (*cluster.Roster, error) {
	members, err := loadCards(c.Cards)
	if err != nil {
		return nil, err
	}
	spec, err := c.Cluster.spec(env, members)
	if err != nil {
		return nil, err
	}
	roster, err := cluster.NewRoster(spec)
	if err != nil {
		return nil, fmt.Errorf("among the cards, in the order given: %w", err)
	}
	return roster, nil
}

type ceremonyJoinCommand struct {
	Dir         string `arg:"" help:"The directory that ceremony key made."`
	Roster      string `arg:"" help:"The roster file."`
	Fingerprint string `required:"" placeholder:"HEX" help:"The roster's fingerprint, as the members agreed it before the seed was known."`
	Seed        string `required:"" placeholder:"HEX" help:"The agreed value of a public beacon."`

	Risk riskFlag `embed:""`
}

func (c ceremonyJoinCommand) Run(env *frame.Env) error {
	sealed, err := c.seal()
	if err != nil {
		return err
	}
	result, err := summarizeCluster(sealed)
	if err != nil {
		return err
	}
	result.scrutinize()
	// Each member accepts a risk for itself, whatever the gatherer accepted.
	if err := c.Risk.check(func(accepted float64) error { return sealed.Admit(accepted, time.Now()) }); err != nil {
		fmt.Fprint(env.Stderr, result.parameterText())
		return err
	}
	warnOfOddSeed(env, c.Seed)
	result.warn(env)
	h, err := home.Join(c.Dir, sealed)
	if err != nil {
		return err
	}
	result.Member = h.Name()
	return env.Print(result, result.text()+result.memberText()+"\nEvery member must see this same cluster ID. If yours differs, check the seed and join again.\nStart this one with:\n  wcast run "+frame.ShellWord(c.Dir))
}

// warnOfOddSeed catches a value that was cut or run on, which hashing would hide.
func warnOfOddSeed(env *frame.Env, seed string) {
	digits := len(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(seed)), "0x"))
	if digits%32 != 0 {
		env.Warnf("--seed has %d digits, where a beacon's value usually has 64, 96 or 128; check that it was copied whole", digits)
	}
}

func (c ceremonyJoinCommand) seal() (*cluster.Cluster, error) {
	seed, err := cluster.ParseSeed(c.Seed)
	if err != nil {
		return nil, frame.Usagef("--seed: %w", err)
	}
	var agreed [32]byte
	if err := identity.ParseHex(agreed[:], c.Fingerprint); err != nil {
		return nil, frame.Usagef("--fingerprint: %w; give the one that wcast check printed for the roster", err)
	}
	roster, err := clusterfile.LoadRoster(c.Roster)
	if err != nil {
		return nil, err
	}
	sealed, err := roster.Seal(agreed, seed)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.Roster, err)
	}
	return sealed, nil
}
