package client_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func TestOneAnswerTakesLittleMoreMemoryThanItsSize(t *testing.T) {
	const size = 4 << 20
	envelope := func(flags byte, data []byte) []byte {
		return append(binary.BigEndian.AppendUint32([]byte{flags}, uint32(len(data))), data...)
	}
	failure := slices.Concat([]byte(`{"code":"internal","details":[`), bytes.Repeat([]byte("{},"), size/3), []byte("{}]}"))
	f := newFixture(t, wcasttest.Options{})
	for name, c := range map[string]struct {
		path, contentType string
		status            int
		body              []byte
	}{
		"empty deliveries": {api.NodeServiceWatchProcedure, "application/connect+proto", 200, envelope(0, bytes.Repeat([]byte{1<<3 | 2, 0}, size/2))},
		"empty peers":      {api.NodeServiceStatusProcedure, "application/proto", 200, bytes.Repeat([]byte{11<<3 | 2, 0}, size/2)},
		"a call's error":   {api.NodeServiceStatusProcedure, "application/json", 500, failure},
		"a stream's error": {api.NodeServiceWatchProcedure, "application/connect+proto", 200, append(envelope(0, nil), envelope(2, slices.Concat([]byte(`{"error":`), failure, []byte("}")))...)},
	} {
		var answered atomic.Bool
		liar := f.dial(client.Config{Patience: 1}, f.front(0, map[string]http.Handler{c.path: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if w.Header().Set("Content-Type", c.contentType); !answered.Swap(true) {
				w.WriteHeader(c.status)
				_, _ = w.Write(c.body)
			}
		})}))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := firstError(t.Context(), liar.Watch(client.WatchOptions{NoFollow: true}))
		if runtime.ReadMemStats(&after); err == nil || after.TotalAlloc-before.TotalAlloc > 12*size {
			t.Errorf("%s: %d MiB for an answer of %d, and %.200v", name, (after.TotalAlloc-before.TotalAlloc)>>20, size>>20, err)
		}
	}
}

// A few kilobytes of gzip can hold an answer of any size.
func TestClientNeitherAsksForCompressionNorTakesIt(t *testing.T) {
	f := newFixture(t, wcasttest.Options{})
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	must(packer.Write(must(proto.Marshal(must(f.connect(0).Status(t.Context(), &api.StatusRequest{}))))))
	must(0, packer.Close())
	liar := f.dial(client.Config{Patience: 1}, f.front(0, map[string]http.Handler{api.NodeServiceStatusProcedure: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if accepted := r.Header.Get("Accept-Encoding"); accepted != "" && accepted != "identity" {
			t.Errorf("it accepts %s", accepted)
		}
		w.Header().Set("Content-Type", "application/proto")
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(packed.Bytes())
	})}))
	if _, err := firstError(t.Context(), liar.Watch(client.WatchOptions{NoFollow: true})); err == nil || !strings.Contains(err.Error(), "gzip") {
		t.Errorf("a true answer in gzip gives: %v", err)
	}
}
