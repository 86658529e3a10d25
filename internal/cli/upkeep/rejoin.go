package upkeep

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

const rejoinWarning = `%[1]s will start with no memory of its own votes.
  It fetches the log, and the numbers that it has used, from its peers. But in each
  instance that it may have voted in, it counts as one of the %[2]d faults that the
  cluster bears. If it signed a broadcast that no peer it reaches has seen, it may
  sign that number again, and be convicted. Retry keys that clients gave it are gone.
  Rejoin one member at a time, while all the others are up, and be sure that no
  other copy of %[1]s is running.`

type rejoinCommand struct {
	Dir string `arg:"" help:"The member's directory, with its cluster.toml and member.key restored."`
	Yes bool   `short:"y" help:"Accept the warning without being asked."`
}

func (c rejoinCommand) Run(env *frame.Env) error {
	h, err := home.Load(c.Dir)
	if err != nil {
		return err
	}
	if err := h.CheckLost(); err != nil {
		return err
	}
	env.Warnf(rejoinWarning, h.Name(), h.Cluster.Faults)
	if !c.Yes {
		if err := confirmRejoin(env); err != nil {
			return err
		}
	}
	if err := h.Rejoin(); err != nil {
		return err
	}
	text := fmt.Sprintf("%s has an empty store. Start it, and it catches up by itself:\n  wcast run %s", h.Name(), frame.ShellWord(c.Dir))
	return env.Print(map[string]string{"member": h.Name(), "dir": c.Dir}, text)
}

func confirmRejoin(env *frame.Env) error {
	if file, ok := env.Stdin.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return frame.Usagef("nothing was changed; to accept the warning above, add --yes")
	}
	fmt.Fprint(env.Stderr, "Go on? [y/N] ")
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(io.LimitReader(env.Stdin, 256)).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-env.Context.Done():
	}
	return errors.New("nothing was changed")
}
