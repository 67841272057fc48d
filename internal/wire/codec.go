package wire

import (
	"errors"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// codec is protobuf, except that it refuses a message that would take far more memory than it has bytes.
// Two bytes can stand for an empty element of a list, which takes a hundred once it is decoded.
type codec struct{}

var errCrowded = errors.New("the message has too many parts for its length")

func (codec) Name() string { return "proto" }

func (codec) Marshal(m any) ([]byte, error) { return proto.Marshal(m.(proto.Message)) }

func (codec) Unmarshal(data []byte, into any) error {
	m := into.(proto.Message)
	// Every share or replica of a round may get an empty answer.
	if parts(data, m.ProtoReflect().Descriptor()) > 4*MaxShares+len(data)/32 {
		return errCrowded
	}
	return proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, m)
}

// parts counts inner messages and the elements of lists, up to the first malformed field. No message of
// ours holds one of its own type, so the depth is bounded.
func parts(data []byte, of protoreflect.MessageDescriptor) (count int) {
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		if field := of.Fields().ByNumber(number); field != nil && kind == protowire.BytesType && field.Message() != nil {
			_, _, tag := protowire.ConsumeTag(data)
			inner, _ := protowire.ConsumeBytes(data[tag:])
			count += 1 + parts(inner, field.Message())
		} else if field != nil && field.IsList() && (field.Kind() == protoreflect.BytesKind || field.Kind() == protoreflect.StringKind) {
			count++
		}
		data = data[size:]
	}
	return count
}
