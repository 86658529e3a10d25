package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/contract/ledgerapi"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/ledger"
)

// subjectPatience is how long a receipt waits for its message or payment.
const subjectPatience = 500 * time.Millisecond

type receiptService struct {
	*nodeService
	// ledger is nil if the cluster has none.
	ledger *ledger.Ledger
}

func (s receiptService) handler(options ...connect.HandlerOption) (string, http.Handler) {
	return api.NewReceiptServiceHandler(s, options...)
}

func (s receiptService) Message(ctx context.Context, request *api.MessageReceiptRequest) (*api.ReceiptResponse, error) {
	if request.Source == "" || request.Seq == 0 {
		return nil, errorf(connect.CodeInvalidArgument, "give a source, which is a member's name, and a seq of 1 or more")
	}
	var file []byte
	err := untilFound(ctx, time.Now().Add(subjectPatience), func() (err error) {
		file, err = s.node.Receipt(ctx, witnesscast.ID{Source: request.Source, Seq: request.Seq})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%.64s/%d: %.300w", textfile.Printable(request.Source), request.Seq, err)
	}
	return &api.ReceiptResponse{Receipt: string(file)}, nil
}

func (s receiptService) Payment(ctx context.Context, request *api.PaymentReceiptRequest) (*api.ReceiptResponse, error) {
	if s.ledger == nil {
		return nil, errNoLedger()
	}
	from, err := ledgerapi.ParseAddress("from", request.From)
	if err != nil {
		return nil, withReason(err)
	}
	var file []byte
	err = untilFound(ctx, time.Now().Add(subjectPatience), func() (err error) {
		file, err = s.ledger.Receipt(ctx, from, request.Seq)
		return err
	})
	return &api.ReceiptResponse{Receipt: string(file)}, withReason(err)
}

func (s receiptService) Confirm(ctx context.Context, request *api.ConfirmRequest) (*api.ConfirmResponse, error) {
	for i, span := range request.Spans {
		if span.After >= span.Last || i > 0 && span.Source <= request.Spans[i-1].Source {
			return nil, errorf(connect.CodeInvalidArgument, "give spans that are not empty, one for each source, in the order of the sources' names")
		}
	}
	ctx, cancel := s.whileOpen(ctx)
	defer cancel()
	hash, deadline := contract.NewSpansHash(request), time.Now().Add(s.patience)
	for _, span := range request.Spans {
		add := func(d node.Delivery) {
			if request.Topic == nil || *request.Topic == d.Topic {
				hash.Add(span.Source, d.Seq, d.Topic, d.Data)
			}
		}
		err := untilFound(ctx, deadline, func() error { return s.visitSpan(ctx, span, add) })
		if errors.Is(err, node.ErrNotFound) {
			err = errors.Join(err, s.node.Ready())
		}
		if err != nil {
			return nil, fmt.Errorf("%.64s/%d: %w", textfile.Printable(span.Source), span.Last, err)
		}
	}
	signature := node.Of(s.node).Sign(contract.SpansDomain, hash.Statement())
	return &api.ConfirmResponse{Member: s.node.Name(), Signature: signature[:]}, nil
}

func (s receiptService) visitSpan(ctx context.Context, span *api.Span, visit func(node.Delivery)) error {
	inner := node.Of(s.node)
	source, known := inner.Latest().Index(span.Source)
	if !known {
		return node.ErrNotFound
	}
	return inner.Span(ctx, source, span.After, span.Last, visit)
}

// untilFound allows for a client that has its news from a member which was quicker.
func untilFound(ctx context.Context, deadline time.Time, look func() error) error {
	for delay := time.Millisecond; ; delay = min(2*delay, 100*time.Millisecond) {
		err := look()
		if missing := errors.Is(err, node.ErrNotFound) || errors.Is(err, ledger.ErrNotFound); !missing || time.Now().After(deadline) {
			return err
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
