package payments

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

const maxPassphraseBytes = 4096

type passphraseFlag struct {
	PassphraseFile string `env:"WCAST_PASSPHRASE_FILE" placeholder:"FILE" help:"A file with the wallet's passphrase, if it has one (default: ask at the terminal)."`
}

// open returns a wallet that can sign.
func (f passphraseFlag) open(env *frame.Env, path string) (*ledger.Wallet, error) {
	wallet, err := ledger.OpenWallet(path)
	if err != nil || !wallet.Locked() {
		return wallet, err
	}
	var passphrase string
	if f.PassphraseFile != "" {
		passphrase, err = readPassphrase(f.PassphraseFile)
	} else {
		passphrase, err = askPassphrase(env, "Passphrase of "+textfile.Printable(path), "--passphrase-file")
	}
	if err != nil {
		return nil, err
	}
	return wallet, wallet.Unlock(passphrase)
}

// readPassphrase takes a file's one line. Spaces in it count.
func readPassphrase(path string) (string, error) {
	text, err := textfile.ReadSecret(path, maxPassphraseBytes, textfile.Group)
	if err != nil {
		return "", frame.Usage(err)
	}
	if text = strings.Trim(text, "\n"); text == "" || strings.Contains(text, "\n") {
		return "", frame.Usagef("%s must hold the passphrase on one line, and nothing else", path)
	}
	return text, nil
}

// newPassphrase reads the file that a flag names, and without one asks twice.
func newPassphrase(env *frame.Env, path, flag string) (string, error) {
	if path != "" {
		return readPassphrase(path)
	}
	first, err := askPassphrase(env, "New passphrase", flag)
	if err != nil {
		return "", err
	}
	second, err := askPassphrase(env, "The same again", flag)
	if err == nil && (first != second || first == "") {
		err = errors.New("the two passphrases differ or are empty, so nothing was written")
	}
	return first, err
}

func askPassphrase(env *frame.Env, prompt, flag string) (string, error) {
	terminal, isFile := env.Stdin.(*os.File)
	if !isFile || !term.IsTerminal(int(terminal.Fd())) {
		return "", frame.Usagef("a passphrase is needed, and there is no terminal to ask at; give it with %s", flag)
	}
	descriptor := int(terminal.Fd())
	before, err := term.GetState(descriptor)
	if err != nil {
		return "", err
	}
	fmt.Fprint(env.Stderr, prompt+": ")
	defer fmt.Fprintln(env.Stderr)
	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(descriptor)
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-env.Context.Done():
		return "", errors.Join(env.Context.Err(), term.Restore(descriptor, before))
	}
}

type walletPassphraseCommand struct {
	passphraseFlag
	File              string `arg:"" help:"The wallet."`
	NewPassphraseFile string `xor:"new" placeholder:"FILE" help:"A file with the new passphrase (default: ask at the terminal)."`
	Remove            bool   `xor:"new" help:"Keep the key with no passphrase."`
}

func (c walletPassphraseCommand) Run(env *frame.Env) error {
	wallet, err := c.open(env, c.File)
	if err != nil {
		return err
	}
	passphrase, text := "", "The key has no passphrase."
	if !c.Remove {
		if passphrase, err = newPassphrase(env, c.NewPassphraseFile, "--new-passphrase-file"); err != nil {
			return err
		}
		text = "The key is under the new passphrase. Earlier copies of the file are not."
	}
	if err := wallet.SetPassphrase(env.Context, passphrase); err != nil {
		return err
	}
	return env.Print(struct {
		Locked bool `json:"locked"`
	}{!c.Remove}, text)
}
