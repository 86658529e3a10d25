package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const entriesPerRead = 1024

// checkContents goes beyond the files' checksums, which anyone can make anew: each
// instance must bear its source's signature, and the log must list each one once.
func checkContents(ctx context.Context, file *cluster.Cluster, r kv.Reader) (archive.Position, error) {
	chain, err := checkEpochs(file, r)
	if err != nil {
		return archive.Position{}, err
	}
	c, journal := chain.Latest(), kv.NewJournal(r)
	log := archive.OpenLog(journal, c.Slots())
	var messages uint64
	for source := range wire.MemberID(c.Slots()) {
		count, err := checkStream(ctx, chain, r, source, log.Delivered(source))
		if err != nil {
			return archive.Position{}, fmt.Errorf("among the instances of %s: %w", c.Members[source].Name, err)
		}
		messages += count
		archive.ScanOpen(journal, source, log.Delivered(source), func(_ uint64, record []byte) {
			for _, v := range protocol.RecordedValues(c.EpochID(), record) {
				if v.HasBody {
					_, err := signedBody(c, r, v.Header, v.Digest)
					journal.Fail(err)
				}
			}
		})
	}
	if messages != log.Total().Messages {
		journal.Fail(fmt.Errorf("its instances hold %d messages, and its records say %d", messages, log.Total().Messages))
	}
	_, err = evidence.Stored(r)
	return log.Total(), errors.Join(journal.Err(), err, checkOrder(ctx, r, messages), checkSnapshots(ctx, r))
}

// checkSnapshots reads each one that is whole. They stand for what is pruned.
func checkSnapshots(ctx context.Context, r kv.Reader) error {
	journal := kv.NewJournal(r)
	for _, part := range snapshot.OpenShelf(journal).Parts {
		if !part.Whole {
			continue
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		var err error
		if !part.Fits(0, part.Index) {
			err = errors.New("its index does not match its hash")
		}
		for number := 1; number <= part.Chunks() && err == nil; number++ {
			_, err = part.Chunk(r, number)
		}
		if err != nil {
			return fmt.Errorf("the snapshot of %s at epoch %d: %w", cmp.Or(part.Name, "the log"), part.Epoch, err)
		}
	}
	return journal.Err()
}

// checkEpochs checks every certificate, and returns the epochs that the log has entered.
func checkEpochs(file *cluster.Cluster, r kv.Reader) (*cluster.Chain, error) {
	chain, err := archive.StoredChain(r, file)
	if err != nil {
		return nil, err
	}
	if chain == nil {
		return cluster.NewChain(file), nil // a newcomer that has delivered nothing
	}
	for epoch := range chain.All() {
		if ending := chain.EndingFrom(epoch.Epoch); ending != nil {
			if _, err := epoch.Follow(ending); err != nil {
				return nil, err
			}
		}
	}
	starts, err := archive.Starts(r)
	if err != nil {
		return nil, err
	}
	entered := wire.Epoch(len(starts) - 1)
	if chain.At(entered) == nil {
		return nil, fmt.Errorf("the log is in epoch %d, which no certificate begins", entered)
	}
	return chain.Until(entered), nil
}

func checkStream(ctx context.Context, chain *cluster.Chain, r kv.Reader, source wire.MemberID, delivered uint64) (messages uint64, _ error) {
	pruned, err := archive.SourceFloor(r, source)
	if err != nil {
		return 0, err
	}
	messages = pruned.Messages
	for number := pruned.Length + 1; number <= delivered; {
		entries, err := archive.Instances(r, source, number, entriesPerRead)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return 0, err
		}
		if len(entries) == 0 {
			return 0, fmt.Errorf("number %d is missing", number)
		}
		for _, entry := range entries {
			contents, err := signedBody(chain.EpochOf(source, number), r, entry.Header, entry.Digest)
			if err != nil {
				return 0, fmt.Errorf("number %d: %w", number, err)
			}
			if entry.Header.Source != source || entry.Header.Number != number || number > delivered || entry.FirstSeq != messages+1 || entry.Count != contents.Messages {
				return 0, fmt.Errorf("number %d is missing or miscounted", number)
			}
			number, messages = number+1, messages+uint64(entry.Count)
		}
	}
	return messages, nil
}

func signedBody(c *cluster.Cluster, r kv.Reader, header *wire.Header, digest wire.Digest) (wire.Contents, error) {
	if header.Digest(c.EpochID()) != digest || !c.Keyring().Verify(int(header.Source), wire.HeaderDomain, digest[:], header.Signature) {
		return wire.Contents{}, errors.New("a header does not bear its source's signature")
	}
	body, err := archive.Body(r, header, digest)
	if err != nil {
		return wire.Contents{}, err
	}
	return wire.Inspect(body, c.MessageCeiling())
}

// checkOrder compares the log, as readers get it, with the streams.
func checkOrder(ctx context.Context, r kv.Reader, messages uint64) error {
	floor, err := archive.FindFloor(r)
	if err != nil {
		return err
	}
	for cursor := floor.Messages; cursor < messages; {
		entries, err := archive.After(r, cursor, entriesPerRead)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		if len(entries) == 0 {
			return fmt.Errorf("the log ends at message %d of %d", cursor, messages)
		}
		for _, entry := range entries {
			twin, found, err := archive.Instance(r, entry.Header.Source, entry.Header.Number)
			if err != nil {
				return err
			}
			sameHeader := found && entry.Header.BodyHash == twin.Header.BodyHash
			if entry.Header = twin.Header; !sameHeader || entry != twin || entry.Cursor != cursor+uint64(entry.Count) {
				return fmt.Errorf("the log is out of order after message %d", cursor)
			}
			cursor = entry.Cursor
		}
	}
	return nil
}
