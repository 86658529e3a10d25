package server

import (
	"bytes"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// checkCount refuses a request with too long a list. An empty element has two bytes on the
// wire and a hundred in memory, so both codecs count them before they decode it.
func checkCount(message any, count func() int) error {
	switch message.(type) {
	case *api.BroadcastStreamRequest:
		if count() > contract.MaxRequestMessages {
			return errTooMany
		}
	case *api.ConfirmRequest:
		if count() > wire.MaxMembers+1 { // and the topic
			return errTooManySpans
		}
	}
	return nil
}

var (
	errTooMany      = fmt.Errorf("a request may hold %d messages; split it", contract.MaxRequestMessages)
	errTooManySpans = errors.New("it holds more spans than a cluster can have sources; give one for each source")
)

type protoCodec struct{}

func (protoCodec) Name() string { return "proto" }

func (protoCodec) Marshal(message any) ([]byte, error) { return proto.Marshal(message.(proto.Message)) }

func (protoCodec) Unmarshal(data []byte, message any) error {
	if err := checkCount(message, func() int { return countFields(data) }); err != nil {
		return err
	}
	return proto.Unmarshal(data, message.(proto.Message))
}

// countFields stops at the first malformed field, as the decoder will.
func countFields(data []byte) (count int) {
	for ; len(data) > 0; count++ {
		_, _, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		data = data[size:]
	}
	return count
}

// jsonCodec is for people. It refuses unknown fields, because a misspelt "key"
// would otherwise make a retry unsafe in silence, and it prints zero values.
type jsonCodec struct{ name string }

func (c jsonCodec) Name() string { return c.name }

func (jsonCodec) Marshal(message any) ([]byte, error) {
	encoded, err := protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(message.(proto.Message))
	return textfile.EscapeJSON(encoded), err
}

func (jsonCodec) Unmarshal(data []byte, message any) error {
	// JSON starts with an ASCII character, so a zero means a file saved as UTF-16.
	if bytes.IndexByte(data[:min(len(data), 4)], 0) >= 0 {
		text, err := textfile.Decode(data)
		if err != nil {
			return err
		}
		data = []byte(text)
	}
	if err := checkCount(message, func() int { return countObjects(data) - 1 }); err != nil {
		return err
	}
	target := message.(proto.Message)
	if err := protojson.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), target); err != nil {
		// The decoder quotes a bad value whole.
		return fmt.Errorf("%s; send a JSON object in UTF-8 %s", textfile.Printable(fmt.Sprintf("%.200s", err)), describeFields(target))
	}
	return nil
}

func countObjects(text []byte) (count int) {
	inString := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			inString = !inString
		case c == '{' && !inString:
			count++
		}
	}
	return count
}

func describeFields(message proto.Message) string {
	fields := message.ProtoReflect().Descriptor().Fields()
	if fields.Len() == 0 {
		return "with no fields: {}"
	}
	text, separator := "with the fields", " "
	for i := range fields.Len() {
		field := fields.Get(i)
		kind := field.Kind().String()
		if kind == "bytes" {
			kind = "base64"
		}
		text, separator = fmt.Sprintf("%s%s%s (%s)", text, separator, field.Name(), kind), ", "
	}
	return text
}
