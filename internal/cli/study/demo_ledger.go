package study

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/lab/demo"
)

// runLedgerDemo is wcast demo --ledger.
func runLedgerDemo(env *frame.Env, members, faults int, protocol string, rounds int) error {
	return scratchFlag{}.withScratch(func(dir string) error {
		return tellLedgerDemo(env, demo.LedgerConfig{Dir: dir, Members: members, Faults: faults, Protocol: protocol, Rounds: rounds})
	})
}

func tellLedgerDemo(env *frame.Env, cfg demo.LedgerConfig) error {
	fmt.Fprintf(env.Stderr, "Starting %d nodes, each with a ledger…\n", cfg.Members)
	r, err := demo.RunLedger(env.Context, cfg)
	if err != nil {
		return err
	}
	s := r.State
	report := struct {
		Protocol          string `json:"protocol"`
		Rounds            int    `json:"rounds"`
		Members           int    `json:"members"`
		Faults            int    `json:"faults"`
		Sent              uint64 `json:"sent"`
		Agreed            bool   `json:"agreed"`
		Committed         uint64 `json:"committed"`
		DoubleSpendFailed bool   `json:"double_spend_failed"`
		Supply            uint64 `json:"supply,string"`
		Digest            []byte `json:"digest"`
	}{r.Protocol, cfg.Rounds, cfg.Members, cfg.Faults, s.Committed + s.Held + s.Discarded, r.Agreed, s.Committed, r.DoubleSpendFailed, s.Supply, s.Digest[:]}

	var text strings.Builder
	fmt.Fprintf(&text, "%-13s %d members, up to %d faulty; protocol %s\n", "Cluster", cfg.Members, cfg.Faults, frame.ProtocolText(r.Protocol, cfg.Rounds))
	for _, line := range r.Story {
		fmt.Fprintf(&text, "%-13s %s\n", line.Label, line.Text)
	}
	if r.Agreed {
		fmt.Fprintf(&text, "%-13s all %d have the digest %s…\n", "Ledgers", cfg.Members, hex.EncodeToString(s.Digest[:8]))
	}
	switch err := env.Print(report, text.String()); {
	case err != nil:
		return err
	case !r.Agreed:
		return errors.New("the members' ledgers differ")
	case !r.DoubleSpendFailed:
		return errors.New("the double spend did not end in one commit and one conflict")
	}
	return nil
}
