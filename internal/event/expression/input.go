package expression

import (
	"net/http"
	"strings"
	"sync"

	celtypes "github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	kjson "k8s.io/apimachinery/pkg/util/json"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// usualObjectSize stands for the size of a Kubernetes object, which is not known once it is decoded.
const usualObjectSize = 256 << 10

// Input holds the variables of an expression. Several expressions may read one at the same time.
type Input struct {
	// variable returns nil for a name that it does not have.
	variable func(name string) ref.Val
	// size is that of the data, in bytes.
	size int
}

// EventInput returns an event's variables. The data is decoded once, and only if an expression reads it.
func EventInput(e webhook.Event) Input {
	data := sync.OnceValue(func() ref.Val {
		// This decoder keeps whole numbers as integers.
		var data any
		if err := kjson.Unmarshal(e.Data, &data); err != nil {
			return celtypes.NewErr("the data has a number that is out of range")
		}
		return orderedAdapter{}.NativeToValue(data)
	})
	uniqueID := sync.OnceValue(func() string { return event.Key(e) })
	return Input{size: len(e.Data), variable: func(name string) ref.Val {
		switch name {
		case "data":
			return data()
		case "type":
			return celtypes.String(e.Type)
		case "id":
			return celtypes.String(e.ID)
		case "uniqueId":
			return celtypes.String(uniqueID())
		case "time":
			return celtypes.Timestamp{Time: e.Time.UTC()}
		case "tenant":
			return celtypes.String(e.Tenant)
		case "channels":
			return celtypes.NewStringList(celtypes.DefaultTypeAdapter, e.Channels)
		case "source":
			return celtypes.String(e.Source)
		case "subject":
			return celtypes.String(e.Subject)
		case "extensions":
			return textMapValue(e.Extensions)
		default:
			return nil
		}
	}}
}

// ObjectInput returns type, object and oldObject, which is null if old is nil.
func ObjectInput(eventType string, object, old map[string]any) Input {
	var oldObject ref.Val = celtypes.NullValue
	if old != nil {
		oldObject = celtypes.DefaultTypeAdapter.NativeToValue(old)
	}
	return constants(usualObjectSize, map[string]ref.Val{
		"type": celtypes.String(eventType), "object": celtypes.DefaultTypeAdapter.NativeToValue(object), "oldObject": oldObject,
	})
}

// AnswerInput returns status, headers by lower-case name, and body.
func AnswerInput(status int, header http.Header, body []byte) Input {
	headers := make(map[string]string, len(header))
	for name, values := range header {
		headers[strings.ToLower(name)] = strings.Join(values, ", ")
	}
	return constants(len(body), map[string]ref.Val{
		"status": celtypes.Int(status), "headers": textMapValue(headers), "body": celtypes.String(strings.ToValidUTF8(string(body), "\ufffd")),
	})
}

func constants(size int, values map[string]ref.Val) Input {
	return Input{size: size, variable: func(name string) ref.Val { return values[name] }}
}

func textMapValue(values map[string]string) ref.Val {
	return orderedMap{celtypes.NewStringStringMap(celtypes.DefaultTypeAdapter, values)}
}
