package remote

import (
	"context"
	"net"
	"strings"
	"syscall"
	"testing"

	"connectrpc.com/connect"
)

func TestBrokenConnectionIsNotBlamedOnTheUser(t *testing.T) {
	c, err := New(Target{}, Credentials{})
	if err != nil {
		t.Fatal(err)
	}
	for cause, want := range map[error]string{
		context.Canceled: "interrupted",
		&net.OpError{Op: "write", Err: syscall.EPIPE}:      "no API answers there",
		&net.OpError{Op: "write", Err: syscall.ECONNRESET}: "no API answers there",
	} {
		if got := c.Explain(connect.NewError(connect.CodeCanceled, cause)); !strings.Contains(got.Error(), want) {
			t.Errorf("%v: got %v, want %q", cause, got, want)
		}
	}
}
