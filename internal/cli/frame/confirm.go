package frame

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// Confirm asks the user at a terminal. Elsewhere it refuses, and says what --yes is for.
func (e *Env) Confirm(purpose string) error {
	if file, ok := e.Stdin.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return Usagef("nothing was changed; %s, add --yes", purpose)
	}
	fmt.Fprint(e.Stderr, "Go on? [y/N] ")
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(io.LimitReader(e.Stdin, 256)).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-e.Context.Done():
	}
	return errors.New("nothing was changed")
}
