//go:build linux

package bpf

import (
	"encoding/binary"
	"reflect"
	"slices"
	"testing"
)

func TestEachLayoutGivesTheSameEvent(t *testing.T) {
	old := raw(Disk, 4, "\x00x\x00")
	order := binary.NativeEndian
	order.PutUint32(old, 42)
	context := order.AppendUint32(order.AppendUint32(order.AppendUint64(order.AppendUint64(nil, 5), 6), 1000), 7)
	current := slices.Concat(order.AppendUint32(old[:4:4], 1), context, []byte("cron\x00left behind"), old[factsStart:])
	want, _ := ParseEvent(old)
	want.Context = Context{SinceBoot: 5, Cgroup: 6, UID: 1000, ParentPID: 7, ParentName: "cron"}
	if got, err := ParseEvent(current); err != nil || got.PID != 42 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	if _, err := ParseEvent(current[:headerSize+contextSize]); err == nil {
		t.Error("an event without a name was read")
	}
	order.PutUint32(current[4:], 2)
	if _, err := ParseEvent(current); err == nil {
		t.Error("an unknown layout was read")
	}
}
