package setup

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

type joinCommand struct {
	Dir         string  `arg:"" help:"The directory that ceremony key made."`
	ClusterFile string  `arg:"" name:"clusterfile" help:"The cluster file that change apply wrote."`
	EpochID     *string `name:"epoch-id" placeholder:"HEX" help:"That epoch's ID, as operators whom you trust gave it to you."`
}

func (joinCommand) Help() string {
	return "The member believes the file, and checks all of the cluster's past against it. So get its ID by another way than the file."
}

func (c joinCommand) Run(env *frame.Env) error {
	var trusted [32]byte
	if c.EpochID != nil {
		if err := identity.ParseHex(trusted[:], *c.EpochID); err != nil {
			return frame.Usagef("--epoch-id: %w; give the one that wcast change apply printed", err)
		}
	}
	epoch, err := clusterfile.Load(c.ClusterFile)
	if err != nil {
		return err
	}
	if c.EpochID != nil && trusted != epoch.EpochID() {
		return fmt.Errorf("%s is of epoch %d with the ID %x, which is not the --epoch-id; it is of another epoch, or not genuine, so ask again for the file, and for the ID that wcast change apply printed with it", c.ClusterFile, epoch.Epoch, epoch.EpochID())
	}
	result, err := summarizeCluster(epoch)
	if err != nil {
		return err
	}
	h, err := home.JoinLater(c.Dir, epoch)
	if err != nil {
		return err
	}
	result.Member, result.Listen, result.API = h.Name(), h.ListenAddress(), h.Settings.API.Listen
	result.scrutinize()
	result.warn(env)
	if c.EpochID == nil {
		env.Warnf("no --epoch-id was given; compare the epoch's ID with the other operators before you start this member")
	}
	return env.Print(result, result.text()+result.memberText()+"\nStart it, and it fetches the log by itself:\n  wcast run "+frame.ShellWord(c.Dir))
}
