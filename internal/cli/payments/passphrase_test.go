package payments_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestAWalletUnderAPassphrase(t *testing.T) {
	dir := t.TempDir()
	file := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	wallet := filepath.Join(dir, "wallet")
	create := []string{"wallet", "new", wallet, "--home", "m0"}
	clitest.Run(t, append(create, "--ask-passphrase")...).Want(clitest.Usage, "no terminal")
	clitest.Run(t, append(create, "--passphrase-file", file("empty", "\n"))...).Want(clitest.Usage, "one line")
	address := clitest.Run(t, append(create, "--passphrase-file", file("plain", "open sesame"))...).Want(clitest.Success).Stdout

	clitest.Run(t, "wallet", "address", wallet).Want(clitest.Success, address)
	clitest.Run(t, "pay", "--wallet", wallet, "--to", address, "--amount", "1").Want(clitest.Usage, "--passphrase-file")
	clitest.Run(t, "wallet", "passphrase", wallet, "--remove", "--passphrase-file", file("notepad", "\ufeffopen sesame\r\n")).Want(clitest.Success, "no passphrase")
}
