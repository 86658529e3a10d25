package mesh

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// After TLS, the caller sends a hello and the other side answers with its own,
// even if they differ, so that both can say what is wrong. A hello is the magic,
// the agreed version and the cluster ID. Every later version must keep the first two.
const helloMagic = "wcast"

// mismatchError is a difference in setup, which no retry will cure.
type mismatchError string

func (e mismatchError) Error() string { return string(e) }

const (
	errUnknownKey = mismatchError("its key is no peer's in our cluster file; if it is meant to be a member, give every member the same cluster file")
	errWrongKey   = mismatchError("its address answers with another key than our cluster file gives it; unless a change has just replaced that key, check the address, and give every member the same cluster file")
	errKeyRefused = mismatchError("it refuses our key, so it runs with another cluster file, or in an epoch that lacks this key; give every member the same cluster file, unless a change has removed this member or replaced its key")
	errNoHello    = mismatchError("it does not speak this protocol; check its address")
)

// selfSigned wraps the key for TLS. Peers look at nothing else in it.
func selfSigned(key *identity.PrivateKey) (tls.Certificate, error) {
	private := key.TLSKey()
	template := &x509.Certificate{NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("cannot make a TLS certificate: %w", err)
	}
	return tls.Certificate{Certificate: [][]byte{encoded}, PrivateKey: private}, nil
}

// tlsConfig leaves it to pin to accept the other side, which is nil for a key
// that is no peer's. The key is proven only once the handshake has succeeded.
func (m *Mesh) tlsConfig(pin func(*peer) error) *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{m.certificate},
		NextProtos:                  m.protocols,
		ClientAuth:                  tls.RequireAnyClientCert,
		InsecureSkipVerify:          true, // there is no authority: VerifyConnection pins the key
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
		VerifyConnection:            func(state tls.ConnectionState) error { return pin(m.identify(state)) },
	}
}

func (m *Mesh) identify(state tls.ConnectionState) *peer {
	if len(state.PeerCertificates) == 0 {
		return nil
	}
	if key, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); len(key) == ed25519.PublicKeySize {
		return m.roster.Load().byKey[[32]byte(key)]
	}
	return nil
}

// greet is the caller's side of the handshake.
func (m *Mesh) greet(l *link, p *peer) error {
	l.tls = tls.Client(l.socket, m.tlsConfig(func(answering *peer) error {
		if answering != p {
			return errWrongKey
		}
		return nil
	}))
	id := m.config.Cluster.ID()
	if err := l.tls.Handshake(); err != nil {
		return err
	}
	l.version = m.agreedVersion(l)
	// If the write fails because we were refused, the read says so.
	_, writeErr := l.tls.Write(hello(l.version, id))
	err := readHello(l.tls, l.version, id)
	if alert := new(net.OpError); errors.As(err, &alert) && alert.Op == "remote error" {
		return errKeyRefused
	}
	if err != nil {
		return err
	}
	if writeErr != nil {
		return writeErr
	}
	if err := p.screen(l); err != nil {
		return err
	}
	return p.awaitDecision(l)
}

// welcome is the other side. It names the peer once that has proven its key.
func (m *Mesh) welcome(l *link) (*peer, error) {
	l.tls = tls.Server(l.socket, m.tlsConfig(func(calling *peer) error {
		if calling == nil {
			return errUnknownKey
		}
		return nil
	}))
	if err := l.tls.Handshake(); err != nil {
		return nil, err
	}
	p, id := m.identify(l.tls.ConnectionState()), m.config.Cluster.ID()
	if p == nil {
		return nil, errUnknownKey // it was retired during the handshake
	}
	l.version = m.agreedVersion(l)
	readErr := readHello(l.tls, l.version, id)
	_, err := l.tls.Write(hello(l.version, id))
	if readErr != nil {
		return p, readErr
	}
	if err != nil {
		return p, err
	}
	if err := p.screen(l); err != nil {
		return p, err
	}
	return p, p.awaitDecision(l)
}

// awaitDecision waits, on the side that follows, for the keepalive that shows
// that the peer has adopted the link.
func (p *peer) awaitDecision(l *link) error {
	if !p.follows() {
		return nil
	}
	var first [1]byte
	switch _, err := io.ReadFull(l.tls, first[:]); {
	case errors.Is(err, io.EOF):
		return errCrossed
	case err != nil:
		return err
	case first[0] != keepalive:
		return errNoHello
	}
	return nil
}

func hello(version wire.Version, clusterID [32]byte) []byte {
	return append(binary.BigEndian.AppendUint16([]byte(helloMagic), uint16(version)), clusterID[:]...)
}

func readHello(source io.Reader, agreed wire.Version, ours [32]byte) error {
	var head [len(helloMagic) + 2]byte
	if _, err := io.ReadFull(source, head[:]); err != nil {
		return err
	}
	if string(head[:len(helloMagic)]) != helloMagic {
		return errNoHello
	}
	if version := wire.Version(binary.BigEndian.Uint16(head[len(helloMagic):])); version != agreed {
		return mismatchError(fmt.Sprintf("it speaks version %d of the protocol, where this member expected version %d; run the same release on both", version, agreed))
	}
	var theirs [32]byte
	if _, err := io.ReadFull(source, theirs[:]); err != nil {
		return err
	}
	if theirs != ours {
		return mismatchError(fmt.Sprintf("it runs with another cluster file: its cluster ID starts with %x, and ours with %x; give every member the same cluster file, or after a ceremony compare the seeds that wcast check prints", theirs[:8], ours[:8]))
	}
	return nil
}
