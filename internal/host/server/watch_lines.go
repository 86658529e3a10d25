package server

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// notReadyHeader carries WatchResponse.NotReady, as it was when the watch began.
const notReadyHeader = "Witnesscast-Not-Ready"

// heartbeatLine is a response with no deliveries, for a client that asked for heartbeats.
type heartbeatLine struct {
	Heartbeat bool   `json:"heartbeat"`
	Cursor    uint64 `json:"cursor"`
	NotReady  string `json:"not_ready"`
}

// positionLine follows each response's deliveries, for a client that goes by position.
type positionLine struct {
	Position string `json:"position"`
}

// prunedLine is the last that a watcher gets whom the pruning has overtaken.
type prunedLine struct {
	Pruned string `json:"pruned"`
	Oldest uint64 `json:"oldest"`
}

// watchLines is Watch for plain HTTP: a line of JSON for each delivery.
func (s *nodeService) watchLines(w http.ResponseWriter, r *http.Request) {
	request, err := parseWatchQuery(r.URL.RawQuery)
	if err == nil && r.ContentLength != 0 {
		err = errorf(connect.CodeInvalidArgument, "%s takes no body; put its parameters in the query", watchPath)
	}
	if err != nil {
		refuse(w, r, err)
		return
	}
	begun := false
	buffer := bufio.NewWriterSize(w, 16<<10)
	encoder := json.NewEncoder(textfile.JSONWriter(buffer))
	err = s.watch(r.Context(), request, func(response *api.WatchResponse) error {
		if !begun {
			// A status code says more than a transfer that breaks at its end.
			if request.NoFollow && !request.Partial && response.NotReady != "" {
				return errLogInDoubt(response.NotReady)
			}
			if begun = true; response.NotReady != "" {
				w.Header().Set(notReadyHeader, response.NotReady)
			}
			w.Header().Set("Content-Type", "application/x-ndjson")
		}
		for _, d := range response.Deliveries {
			if err := encoder.Encode(contract.RecordOf(d)); err != nil {
				return err
			}
		}
		if request.HeartbeatMs != 0 && len(response.Deliveries) == 0 {
			if err := encoder.Encode(heartbeatLine{true, response.Cursor, response.NotReady}); err != nil {
				return err
			}
		}
		if request.Position != nil {
			if err := encoder.Encode(positionLine{response.Position}); err != nil {
				return err
			}
		}
		if err := buffer.Flush(); err != nil {
			return err
		}
		return http.NewResponseController(w).Flush()
	})
	if begun && errors.Is(err, witnesscast.ErrPruned) {
		_ = errors.Join(encoder.Encode(prunedLine{err.Error(), uint64(s.node.Oldest())}), buffer.Flush(), http.NewResponseController(w).Flush())
	}
	if err != nil && begun {
		panic(http.ErrAbortHandler) // a broken transfer, so that nobody takes this for the end of the log
	}
	if err != nil {
		refuse(w, r, err)
	}
}

func parseWatchQuery(raw string) (*api.WatchRequest, error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return nil, errorf(connect.CodeInvalidArgument, "the query is malformed (%w); percent-encode its values", err)
	}
	request := &api.WatchRequest{FromOldest: !query.Has("after") && query.Get("position") == ""}
	for name, values := range query {
		value, wanted := values[0], ""
		switch {
		case len(values) > 1:
			return nil, errorf(connect.CodeInvalidArgument, "the query has %s twice; give it once", textfile.Quote(name))
		case name == "topic":
			request.Topic = &value
		case name == "position":
			request.Position = &value
		case name == "after":
			wanted = "a cursor, which is a whole number"
			request.After, err = strconv.ParseUint(value, 10, 64)
		case name == "no_follow":
			wanted = "true or false"
			request.NoFollow, err = strconv.ParseBool(cmp.Or(value, "true"))
		case name == "partial":
			wanted = "true or false"
			request.Partial, err = strconv.ParseBool(cmp.Or(value, "true"))
		case name == "heartbeat_ms":
			var milliseconds uint64
			milliseconds, err = strconv.ParseUint(value, 10, 32)
			wanted, request.HeartbeatMs = "a whole number of milliseconds", uint32(milliseconds)
		default:
			return nil, errorf(connect.CodeInvalidArgument, "%s has no parameter %s; it takes after, position, topic, no_follow, partial and heartbeat_ms", watchPath, textfile.Quote(name))
		}
		if err != nil {
			return nil, errorf(connect.CodeInvalidArgument, "%s is %s; give %s", name, textfile.Quote(value), wanted)
		}
	}
	return request, nil
}
