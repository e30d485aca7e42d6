//go:build linux

package vtpm

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/treebuilder"
)

func TestTheRegistersHoldTheForest(t *testing.T) {
	r := newRig(t)
	var history treetpm.History
	for _, leaves := range []int{20, 0, 5} {
		r.tree(treetpm.Begin)
		atBegin := history
		registers := &treebuilder.PCRs{Values: make([]treebuilder.Hash, 3)}
		model := treebuilder.Forest{Registers: registers}
		for i := range leaves {
			leaf := [32]byte{byte(leaves), byte(i)}
			written, _ := model.Add(nil, leaf)
			history = history.Add(leaf)
			r.control(chooseLocality, byte(i%5))
			got := r.add(leaf)
			if got.Leaves != model.Leaves || got.History != history || !slices.EqualFunc(got.Written, written, func(a [32]byte, b treebuilder.Hash) bool { return a == b }) {
				t.Fatalf("leaf %d: got %+v, want %v", i, got, written)
			}
			r.tree(treetpm.Begin) // It must change nothing now.
			v := registers.Values
			if got, want := r.guarded(), slices.Concat(atBegin.InPCR(), v[0][:], v[1][:], v[2][:]); !bytes.Equal(got, want) {
				t.Fatalf("leaf %d: got the PCRs %x, want %x", i, got, want)
			}
		}
		r.sleep()
	}
}

func TestALeafBeforeBeginEntersOnlyTheHistory(t *testing.T) {
	r := newRig(t)
	before := r.guarded()
	want := treetpm.History{}.Add([32]byte{1})
	if got := r.add([32]byte{1}); got.Leaves != 0 || got.History != want || got.Written != nil || !bytes.Equal(r.guarded(), before) {
		t.Errorf("got %+v", got)
	}
	if r.tree(treetpm.Begin); !bytes.HasPrefix(r.guarded(), want.InPCR()) {
		t.Errorf("got the PCRs %x", r.guarded())
	}
}

func TestOnlyABootClearsTheHistory(t *testing.T) {
	const rcNoState = tpm2.TPMRCValue + 0x140
	for name, c := range map[string]struct {
		act     func(*rig)
		cleared bool
		leaves  uint64
	}{
		"a reboot":                   {func(r *rig) { r.want(0, shutdown(tpm2.TPMSUClear)); r.boot() }, true, 0},
		"a reset":                    {(*rig).boot, true, 0},
		"a reset with a saved state": {func(r *rig) { r.want(0, shutdown(tpm2.TPMSUState)); r.boot() }, true, 0},
		"a sleep":                    {(*rig).sleep, false, 0},
		"no power cycle": {func(r *rig) {
			r.want(0, shutdown(tpm2.TPMSUClear))
			r.want(tpm2.TPMRCInitialize, startup(tpm2.TPMSUClear))
		}, false, 1},
		"a clear after a sleep": {func(r *rig) { r.sleep(); r.want(tpm2.TPMRCInitialize, startup(tpm2.TPMSUClear)) }, false, 0},
		"a resume that fails": {func(r *rig) {
			r.want(0, shutdown(tpm2.TPMSUClear))
			r.cyclePower()
			r.want(rcNoState, startup(tpm2.TPMSUState))
			r.want(tpm2.TPMRCInitialize, treetpm.Message(treetpm.Begin, nil))
			r.want(0, startup(tpm2.TPMSUClear))
		}, false, 0},
		"TPM2_Clear": {func(r *rig) { r.want(0, authorized(tpm2.TPMCCClear, uint32(tpm2.TPMRHPlatform), nil)) }, false, 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.tree(treetpm.Begin)
			want := r.add([32]byte{1}).History
			if c.act(r); c.cleared {
				want = treetpm.History{}
			}
			if got := r.tree(treetpm.Begin); got.History != want || got.Leaves != c.leaves {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestANewProcessKnowsNoHistoryOfASleepingGuest(t *testing.T) {
	state := t.TempDir()
	r := connect(t, state)
	r.boot()
	r.add([32]byte{1})
	r.want(0, shutdown(tpm2.TPMSUState))
	r.close()

	r = connect(t, state)
	r.cyclePower()
	r.want(0, startup(tpm2.TPMSUState))
	if got := r.tree(treetpm.Begin); got.History == (treetpm.History{}) {
		t.Error("the guest has got a clean history without a boot")
	}
}

// failing spoils one of the commands that are written to it, so that swtpm refuses that.
type failing struct {
	net.Conn
	left int
}

func (f *failing) Write(command []byte) (int, error) {
	if f.left--; f.left == -1 {
		command = treetpm.Message(0, nil)
	}
	return f.Conn.Write(command)
}

func TestHalfAStepCannotBeQuoted(t *testing.T) {
	r := newRig(t)
	spoil := func(after int) {
		r.tpm.mu.Lock()
		defer r.tpm.mu.Unlock()
		r.tpm.swtpm.commands = &failing{r.tpm.swtpm.commands, after}
	}
	random := treetpm.Message(uint32(tpm2.TPMCCGetRandom), []byte{0, 1})
	// The fourth leaf takes two extends, a reset and another extend. Begin takes four commands too.
	for after := range 4 {
		spoil(after)
		r.want(tpm2.TPMRCFailure, treetpm.Message(treetpm.Begin, nil))
		r.want(tpm2.TPMRCFailure, random)
		r.boot()

		r.tree(treetpm.Begin)
		r.add([32]byte{1})
		r.add([32]byte{2})
		want := r.add([32]byte{3}).History.Add([32]byte{4})
		r.want(0, shutdown(tpm2.TPMSUState))
		spoil(after)
		r.want(tpm2.TPMRCFailure, treetpm.Message(treetpm.Extend, treetpm.AppendDigest(nil, [32]byte{4})))
		r.want(tpm2.TPMRCFailure, random)
		r.cyclePower()
		r.want(0, startup(tpm2.TPMSUState))
		if got := r.tree(treetpm.Read); got.History != want {
			t.Errorf("a failure after %d commands took the leaf out of the history", after)
		}
	}
}

func TestMalformedTreeCommandsChangeNothing(t *testing.T) {
	r := newRig(t)
	leaf := treetpm.AppendDigest(nil, [32]byte{1})
	r.want(rcLeaf, treetpm.Message(treetpm.Extend, nil))
	r.want(rcLeaf, treetpm.Message(treetpm.Extend, leaf[:33]))
	r.want(rcLeaf, treetpm.Message(treetpm.Extend, append([]byte{0, 31}, leaf[2:]...)))
	r.want(tpm2.TPMRCCommandSize, append(treetpm.Message(treetpm.Extend, nil), leaf...))
	r.want(tpm2.TPMRCSize, treetpm.Message(treetpm.Begin, leaf))
	r.want(tpm2.TPMRCAuthContext, authorized(tpm2.TPMCC(treetpm.Extend), 20, leaf))
	if got := r.add([32]byte{1}); got.Leaves != 0 || got.History != (treetpm.History{}).Add([32]byte{1}) {
		t.Errorf("got %+v", got)
	}
}
