// Package archive lays out what a member stores: bodies, open instances, and
// the log of what it has delivered. The store's format version covers it.
//
//	b source number digest   a body, written once
//	o source number          an open instance: its protocol.Record
//	i source number          a delivered instance: its Entry
//	l cursor                 the Entry whose last message has that cursor
//	p source                 how far that source's stream is delivered
//	n                        the highest number that this member has signed, when
//	                         peers had to tell it
//	k hash                   where the message with that retry key went
//	m                        the Amnesia of a store that was replaced
//	c                        its CursorBase
//	f                        the first epoch, once there is a second
//	e epoch                  the certificate that ends that epoch
//	x epoch                  how many messages the log holds before that epoch
//	a number                 the first digest of an own batch that was sent again
//	d number                 an own batch that a cut has Dropped
//	w source number          the running hash of that stream, up to that instance
//	h digest                 the header of a body that is held for a cut
//	q letter                 a Note about the end of the epoch
//	v member                 where it last said that it is
//	g                        the Floor of a log that is pruned
//	g source                 that stream's Edge
//	t epoch                  that epoch's Era, under retention
//
// Numbers in keys are big-endian, so that keys sort as the numbers do.
package archive

import (
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	bodyPrefix     = 'b'
	openPrefix     = 'o'
	instancePrefix = 'i'
	logPrefix      = 'l'
	progressPrefix = 'p'
	signedPrefix   = 'n'
	retryPrefix    = 'k'
	amnesiaPrefix  = 'm'
	basePrefix     = 'c'
	firstPrefix    = 'f'
	endingPrefix   = 'e'
	startPrefix    = 'x'
	proposedPrefix = 'a'
	droppedPrefix  = 'd'
	waypointPrefix = 'w'
	heldPrefix     = 'h'
	notePrefix     = 'q'
	floorPrefix    = 'g'
	eraPrefix      = 't'
	movePrefix     = 'v'
)

func appendSourceKey(dst []byte, prefix byte, source wire.MemberID) []byte {
	return binary.BigEndian.AppendUint16(append(dst, prefix), source)
}

func progressKey(source wire.MemberID) []byte {
	return appendSourceKey(make([]byte, 0, 3), progressPrefix, source)
}

func instanceKey(prefix byte, source wire.MemberID, number uint64) []byte {
	return binary.BigEndian.AppendUint64(appendSourceKey(make([]byte, 0, 11), prefix, source), number)
}

func bodyKey(source wire.MemberID, number uint64, digest wire.Digest) []byte {
	key := appendSourceKey(make([]byte, 0, 11+len(digest)), bodyPrefix, source)
	return append(binary.BigEndian.AppendUint64(key, number), digest[:]...)
}

func logKey(cursor uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), logPrefix), cursor)
}
