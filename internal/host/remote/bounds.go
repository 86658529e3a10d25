package remote

import (
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// An empty element of a list has two or three bytes on the wire, and a hundred or more
// in memory. So a limit on an answer's size alone would let a member fill gigabytes.
const (
	maxResponseValues = 1 << 18
	maxErrorBytes     = 64 << 10
)

var (
	errTooManyValues = errors.New("its answer holds more values than any true one")
	errLongError     = errors.New("its error is longer than any true one")
)

// countingCodec counts an answer's values before it decodes them.
type countingCodec struct{}

func (countingCodec) Name() string { return "proto" }

func (countingCodec) Marshal(message any) ([]byte, error) {
	return proto.Marshal(message.(proto.Message))
}

func (countingCodec) Unmarshal(data []byte, message any) error {
	target := message.(proto.Message)
	if len(data) > maxResponseValues && countValues(data, target.ProtoReflect().Descriptor()) > maxResponseValues {
		return errTooManyValues
	}
	return proto.Unmarshal(data, target)
}

// countValues stops at the first malformed field, as the decoder will. No message of the
// API holds its own type, so the depth is bounded.
func countValues(data []byte, of protoreflect.MessageDescriptor) (count int) {
	for ; len(data) > 0 && count <= maxResponseValues; count++ {
		number, form, tag := protowire.ConsumeTag(data)
		if tag < 0 {
			break
		}
		size := protowire.ConsumeFieldValue(number, form, data[tag:])
		if size < 0 {
			break
		}
		if field := of.Fields().ByNumber(number); field != nil && form == protowire.BytesType {
			switch value, _ := protowire.ConsumeBytes(data[tag:]); {
			case field.Message() != nil:
				count += countValues(value, field.Message())
			case field.IsPacked():
				count += len(value)
			}
		}
		data = data[tag+size:]
	}
	return count
}

// boundErrors limits the JSON in which a failure comes, which no codec sees.
func boundErrors(request *http.Request, response *http.Response) {
	switch {
	case response.StatusCode != http.StatusOK:
		response.Body = http.MaxBytesReader(nil, response.Body, maxErrorBytes)
	case strings.HasPrefix(request.Header.Get("Content-Type"), "application/connect+"):
		response.Body = &streamBody{ReadCloser: response.Body}
	}
}

// streamBody follows a stream's envelopes: a byte of flags, a length, and so many bytes.
// Only the last, which holds any error, has a flag.
type streamBody struct {
	io.ReadCloser
	prefix []byte
	left   int64
}

func (b *streamBody) Read(p []byte) (int, error) {
	const prefixBytes = 5
	n, err := b.ReadCloser.Read(p)
	for rest := p[:n]; len(rest) > 0; {
		if passed := min(b.left, int64(len(rest))); passed > 0 {
			b.left, rest = b.left-passed, rest[passed:]
		} else if b.prefix, rest = append(b.prefix, rest[0]), rest[1:]; len(b.prefix) == prefixBytes {
			if b.left = int64(binary.BigEndian.Uint32(b.prefix[1:])); b.prefix[0] != 0 && b.left > maxErrorBytes {
				return 0, errLongError
			}
			b.prefix = b.prefix[:0]
		}
	}
	return n, err
}
