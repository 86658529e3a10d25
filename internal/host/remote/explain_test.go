package remote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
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

func TestOnlyACommandIsToldOfFlags(t *testing.T) {
	c, err := New(Target{}, Credentials{})
	if err != nil {
		t.Fatal(err)
	}
	for _, cause := range []error{
		context.DeadlineExceeded,
		&tls.CertificateVerificationError{Err: x509.UnknownAuthorityError{}},
		tls.RecordHeaderError{},
		&net.OpError{Op: "dial", Err: syscall.ECONNREFUSED},
		&net.OpError{Op: "dial", Err: syscall.EHOSTUNREACH},
		io.ErrUnexpectedEOF,
	} {
		code := connect.CodeUnavailable
		if errors.Is(cause, context.DeadlineExceeded) {
			code = connect.CodeDeadlineExceeded
		}
		for _, c.ForCommand = range []bool{false, true} {
			if got := c.Explain(connect.NewError(code, cause)); strings.Contains(got.Error(), " --") != c.ForCommand {
				t.Errorf("for a command: %t; got %v", c.ForCommand, got)
			}
		}
	}
}
