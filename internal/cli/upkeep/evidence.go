package upkeep

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

type evidenceCommand struct {
	List   evidenceListCommand   `cmd:"" default:"withargs" help:"List the members that a node has convicted."`
	Export evidenceExportCommand `cmd:"" help:"Write a node's evidence to files, one for each convicted member."`
	Verify evidenceVerifyCommand `cmd:"" help:"Check evidence files, with only the cluster file."`
}

type evidenceRecord struct {
	Member   string `json:"member"`
	Kind     string `json:"kind"`
	Instance uint64 `json:"instance"`
	Epoch    uint32 `json:"epoch"`
	// Replaced says that the member has had a new key since.
	Replaced bool   `json:"replaced,omitempty"`
	File     string `json:"file,omitempty"`
}

func (r evidenceRecord) print(env *frame.Env) error {
	deed := map[string]string{
		evidence.Equivocation.String(): "signed two headers for", evidence.BadShares.String(): "dealt shares that open no secret in",
	}[r.Kind]
	text := fmt.Sprintf("%s %s its instance %d", r.Member, deed, r.Instance)
	if r.Epoch > 0 {
		text += fmt.Sprint(", in epoch ", r.Epoch)
	}
	if r.Replaced {
		text += ", with a key that was replaced since"
	}
	if r.File != "" {
		text = r.File + ": " + text
	}
	return env.Print(r, textfile.Printable(text))
}

type evidenceListCommand struct {
	frame.NodeFlags
	Timeout time.Duration `default:"30s" help:"How long to wait for the node."`
}

func (c *evidenceListCommand) Run(env *frame.Env) error {
	return c.each(env, func(record evidenceRecord, _ []byte) error { return record.print(env) })
}

func (c *evidenceListCommand) each(env *frame.Env, visit func(evidenceRecord, []byte) error) error {
	if err := frame.CheckPatience(c.Timeout); err != nil {
		return err
	}
	node, err := c.Connect()
	if err != nil {
		return err
	}
	defer node.Close()
	ctx, cancel := frame.WithPatience(env.Context, c.Timeout)
	defer cancel()
	response, err := node.Evidence(ctx, &api.EvidenceRequest{})
	if err != nil {
		return node.Explain(err)
	}
	if response.NotReady != "" {
		env.Warnf("the member is not ready (%s), so others may have more evidence", textfile.Printable(response.NotReady))
	}
	if len(response.Evidence) == 0 {
		fmt.Fprintln(env.Stderr, "This node holds no evidence against any member.")
	}
	for _, held := range response.Evidence {
		e, err := evidence.DecodeDossier(held.Data)
		if err == nil {
			err = visit(evidenceRecord{Member: held.Member, Kind: e.Kind.String(), Instance: e.Header.Number, Epoch: e.Epoch}, held.Data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type evidenceExportCommand struct {
	evidenceListCommand
	Dir string `arg:"" help:"Where to write <member>.evidence."`
}

func (c *evidenceExportCommand) Run(env *frame.Env) error {
	if err := os.MkdirAll(c.Dir, 0o755); err != nil {
		return textfile.FileError(c.Dir, err)
	}
	named := map[string]bool{}
	return c.each(env, func(record evidenceRecord, data []byte) error {
		name := record.Member + ".evidence"
		if named[record.Member] { // another key of the same member
			name = fmt.Sprintf("%s@%d.evidence", record.Member, record.Epoch)
		}
		named[record.Member] = true
		if filepath.Base(name) != name || !filepath.IsLocal(name) {
			return fmt.Errorf("the node names a member %s, which no cluster can have", textfile.Quote(record.Member))
		}
		record.File = filepath.Join(c.Dir, name)
		if err := os.WriteFile(record.File, data, 0o644); err != nil {
			return err
		}
		return record.print(env)
	})
}

type evidenceVerifyCommand struct {
	Cluster string   `required:"" placeholder:"FILE" help:"The cluster file, of any epoch that knows the accused's key."`
	Files   []string `arg:"" name:"file" help:"Evidence, as export wrote it."`
}

func (c *evidenceVerifyCommand) Run(env *frame.Env) error {
	members, err := clusterfile.Load(c.Cluster)
	if err != nil {
		return err
	}
	if members.Zoneless {
		env.Warnf("%s gives created with no time zone, so evidence verifies only in its members' zone; wcast check of a member's directory gives the line to put there", c.Cluster)
	}
	for _, file := range c.Files {
		err = errors.Join(err, verifyEvidence(env, members, file))
	}
	return err
}

func verifyEvidence(env *frame.Env, c *cluster.Cluster, file string) error {
	data, err := textfile.ReadBytes(file, evidence.MaxDossierBytes)
	if err != nil {
		return err
	}
	var replaced bool
	e, err := evidence.DecodeSaved(data)
	if err == nil {
		replaced, err = e.Verify(c)
	}
	if err != nil {
		return fmt.Errorf("%s proves nothing: %w", file, err)
	}
	return evidenceRecord{Member: c.Members[e.Accused].Name, Kind: e.Kind.String(), Instance: e.Header.Number, Epoch: e.Epoch, Replaced: replaced, File: file}.print(env)
}
