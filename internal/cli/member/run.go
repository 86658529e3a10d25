package member

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/logqueue"
	"github.com/witnesscast/witnesscast/internal/host/server"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

type runCommand struct {
	Dir string `arg:"" help:"The member's directory."`
}

func (runCommand) Help() string {
	return `The member's node.toml says where it listens and how it logs. The API's port also
serves /healthz, /readyz and /metrics. SIGINT or SIGTERM stops the member within
seconds, and killing it loses nothing. SIGHUP reloads its tokens and log level.
A member that a change has removed stops by itself, with status 0.`
}

func (c runCommand) Run(env *frame.Env) (err error) {
	hangups := outlastSignals()
	stderr := env.Stderr
	env.Stderr = logqueue.Impatient(stderr)
	member, err := home.Load(c.Dir)
	if err != nil {
		return err
	}
	level := new(slog.LevelVar)
	level.Set(member.Settings.LogLevel)
	log := logqueue.Start(newLogger(logqueue.WholeLines(stderr), level, env.JSON || member.Settings.LogFormat == "json").With("member", member.Name()).Handler())
	defer log.Close()
	logger := log.Logger()

	// The store's lock comes before any port: it explains a second run better.
	node, err := witnesscast.Open(witnesscast.Config{Dir: c.Dir, Logger: logger})
	if errors.Is(err, witnesscast.ErrLeft) {
		logger.Info("not starting: the cluster goes on without this key", "reason", err)
		return nil
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	book, bookStopped, err := openLedger(node, c.Dir)
	if errors.Is(err, witnesscast.ErrLeft) {
		return nil
	} else if err != nil {
		return err
	} else if book != nil {
		defer func() { err = errors.Join(err, book.Close()) }()
	}

	listener, access, err := server.Listen(c.Dir, nil)
	if err != nil {
		return err
	}
	api := server.Start(server.Config{Node: node, Listener: listener, Access: access, Logger: logger,
		Services: []server.Service{server.LedgerService(book)}, Ledger: book, LostLogLines: log.Lost, Profiles: profiles()})
	defer api.Stop()
	running, stop := context.WithCancel(env.Context)
	defer stop()
	go reloader{member: member, api: api, level: level, logger: logger}.follow(running, hangups)

	id := member.Cluster.ID()
	logger.Info("running", "api", listener.Addr().String(), "peers", member.ListenAddress(),
		"cluster", hex.EncodeToString(id[:8]), "epoch", node.Cluster().Epoch(), "protocol", node.Cluster().Protocol(), "delivered", node.Status().Delivered)
	select {
	case <-env.Context.Done():
		logger.Info("stopping")
		return nil
	case <-node.Done():
		return whyStopped(member, node.Err())
	case <-bookStopped:
		return whyStopped(member, cmp.Or(node.Err(), book.Err()))
	case err := <-api.Failed():
		return err
	}
}

// whyStopped is nil for a leaver: it has done its work, and must not be restarted.
func whyStopped(member *home.Home, cause error) error {
	if errors.Is(cause, witnesscast.ErrLeft) {
		return nil
	}
	return fmt.Errorf("%s has stopped: %w", member.Name(), cause)
}

func newLogger(out io.Writer, level slog.Leveler, inJSON bool) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if inJSON {
		return slog.New(slog.NewJSONHandler(textfile.JSONWriter(out), options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

// openLedger runs a member's ledger. If its cluster has none, all results are nil.
func openLedger(node *witnesscast.Node, memberDir string) (_ *ledger.Ledger, stopped <-chan struct{}, _ error) {
	if !ledger.Enabled(node.Cluster()) {
		return nil, nil, nil
	}
	book, err := ledger.Open(node, filepath.Join(memberDir, "ledger"))
	if err != nil {
		return nil, nil, err
	}
	return book, book.Done(), nil
}
