package remote

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// ErrFirstRelease is the failure of a member that is too old for a call.
var ErrFirstRelease error = explained{"its release gives no receipts and signs no answers; upgrade it, or ask another member", errors.ErrUnsupported}

// Blame is Explain for any failure of a call that was made with ctx.
func (c *Client) Blame(ctx context.Context, err error) error {
	if _, done := errors.AsType[blamed](err); done || err == nil {
		return err
	}
	_, ofCall := errors.AsType[*connect.Error](err)
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, ErrSilent):
		err = cause
	case connect.IsWireError(err) && connect.CodeOf(err) == connect.CodeUnimplemented:
		err = ErrFirstRelease
	case ofCall:
		return c.Explain(err)
	}
	return blamed{explained{fmt.Sprintf("node %s: %s", c.target.Address, textfile.Printable(err.Error())), err}}
}

// blamed is an error that names its member.
type blamed struct{ explained }

// Marked is err, in the same words, but also a cause that callers can test for.
func Marked(err, cause error) error { return Reworded(err.Error(), errors.Join(cause, err)) }

// Reworded is err in other words.
func Reworded(text string, err error) error { return explained{text, err} }

// OneLine is the text of an error that may join several.
func OneLine(err error) string { return oneLine(fmt.Sprint(err)) }

func oneLine(text string) string { return strings.ReplaceAll(text, "\n", "; ") }
