// Package receipt writes and checks receipts: the signatures of f+1 members, and so
// of one that is correct, on a claim. docs/receipts.md defines the format.
package receipt

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
)

// Domain is the tag under which members sign a Claim.
const Domain = "receipt"

// MaxClaimBytes has room for a payment between the longest addresses.
const MaxClaimBytes = 512

// Claim is the text that members sign: words with one space between them. Once it
// is true it stays so, and it names no epoch, so a signature lasts as long as its key.
type Claim string

// The first words of claims.
const (
	MessageKind = "message"
	PaymentKind = "payment"
)

// Subject gives the words that say where to look a claim up: its kind, a source or
// a paying account, and a seq. It checks nothing else.
func (c Claim) Subject() (kind, owner string, seq uint64) {
	words := strings.SplitN(string(c), " ", 4)
	if len(words) < 4 {
		return "", "", 0
	}
	seq, _ = strconv.ParseUint(words[2], 10, 63) // nothing has seq 0, or the highest
	return words[0], words[1], seq
}

// Message is a delivered message.
type Message struct {
	Source string `json:"source"`
	Seq    uint64 `json:"seq"`
	Topic  string `json:"topic"`
	Data   []byte `json:"data"`
}

// Claim says that the message is delivered.
func (m *Message) Claim() Claim {
	hash := sha256.New()
	hash.Write(append([]byte{byte(len(m.Topic))}, m.Topic...))
	hash.Write(m.Data)
	return Claim(fmt.Sprintf("%s %s %d %x", MessageKind, m.Source, m.Seq, hash.Sum(nil)))
}

// Payment is a committed transfer.
type Payment struct {
	From   string `json:"from"`
	Seq    uint64 `json:"seq"`
	To     string `json:"to"`
	Amount uint64 `json:"amount,string"`
	Nonce  uint64 `json:"nonce,string"`
}

// Claim says that the payment is committed.
func (p *Payment) Claim() Claim {
	return Claim(fmt.Sprintf("%s %s %d %s %d %d", PaymentKind, p.From, p.Seq, p.To, p.Amount, p.Nonce))
}
