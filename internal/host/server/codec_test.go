package server

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestSpansAreCountedBeforeTheyAreDecoded(t *testing.T) {
	for spans, want := range map[int]error{wire.MaxMembers: nil, 2 * wire.MaxMembers: errTooManySpans} {
		ofProto := protoCodec{}.Unmarshal(bytes.Repeat([]byte{1<<3 | 2, 0}, spans), new(api.ConfirmRequest))
		ofJSON := jsonCodec{}.Unmarshal([]byte(`{"spans":[{}`+strings.Repeat(",{}", spans-1)+"]}"), new(api.ConfirmRequest))
		if !errors.Is(ofProto, want) || !errors.Is(ofJSON, want) {
			t.Errorf("%d spans give %v, and in JSON %v", spans, ofProto, ofJSON)
		}
	}
}
