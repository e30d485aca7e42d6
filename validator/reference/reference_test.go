package reference

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

var update = flag.Bool("update", false, "write the golden files")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func file(name, content string) sml.Item {
	sum := sha256.Sum256([]byte(content))
	return sml.Item{Class: sml.ClassFile, Algorithm: "sha256", Digest: sum[:], Name: []byte(name)}
}

// files returns n items, some of which share a digest.
func files(n int) []sml.Item {
	items := make([]sml.Item, n)
	for i := range items {
		items[i] = file(fmt.Sprint("/usr/bin/\xe9", i), fmt.Sprint(i-i%5/4))
	}
	return items
}

func encode(r *Reference) []byte {
	var b bytes.Buffer
	must(r.WriteTo(&b))
	return b.Bytes()
}

func save(t testing.TB, data []byte) string {
	path := filepath.Join(t.TempDir(), "good.ref")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func golden(t *testing.T, name string, got []byte) []byte {
	t.Helper()
	path := filepath.Join("testdata", "v1", name)
	if *update {
		if err := os.WriteFile(path, got, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want := must(os.ReadFile(path))
	if !bytes.Equal(got, want) {
		t.Errorf("the bytes are not those of %s", path)
	}
	return want
}

func TestReferenceIsTheInventoryOfItsItems(t *testing.T) {
	for n := range 40 {
		items := files(n)
		var model treebuilder.Inventory
		for _, item := range items {
			model.Insert(item.Key())
		}
		r := must(Open(save(t, encode(must(Build(items, nil))))))
		top, root := r.Top()
		if root != model.Root() || r.Len() != n {
			t.Fatalf("%d items: got %d under %s, want %s", n, r.Len(), root, model.Root())
		}
		var got []sml.Item
		err := treebuilder.Walk(r, top, func(leaf int, _ treebuilder.Key) error {
			got = append(got, must(r.Item(leaf)))
			return nil
		})
		if err != nil || len(got) != n || must(r.HasName([]byte("/usr/bin/"))) {
			t.Fatalf("%d items: walked %d (%v), or found a name that is not there", n, len(got), err)
		}
		for _, item := range items {
			if !must(r.HasName(item.Name)) {
				t.Errorf("%d items: no name %q", n, item.Name)
			}
		}
		if err := r.Close(); err != nil {
			t.Fatal(err)
		}
		for _, item := range items { // After Close, to show that they are copies.
			if !slices.ContainsFunc(got, func(it sml.Item) bool { return reflect.DeepEqual(it, item) }) {
				t.Errorf("%d items: no item %q", n, item.Name)
			}
		}
		if _, _, err := r.Open(top); err == nil {
			t.Error("a closed reference gave a node")
		}
	}
}

func TestSameSetGivesSameBytes(t *testing.T) {
	want := must(Build(files(50), []string{"a", "b"}))
	violation := file("/var/log/open", "")
	violation.Class = sml.ClassViolation
	notice := must(sml.Notice{Code: sml.NoticeLost}.Measurement().Item())
	items := slices.Concat(files(50), files(20), []sml.Item{violation, notice, file("/var/lib/dendro/"+sml.AnchorFile, "")})
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(items), reflect.Swapper(items))
	if got := must(Build(items, []string{"b", "a", "b"})); !bytes.Equal(encode(got), encode(want)) {
		t.Error("the bytes differ")
	}
	for _, other := range []*Reference{must(Build(files(49), []string{"a", "b"})), must(Build(files(50), []string{"ab"})), must(Build(files(50), nil))} {
		if other.Fingerprint() == want.Fingerprint() {
			t.Errorf("%d items and the excludes %q have the same fingerprint", other.Len(), other.Excludes())
		}
	}
}

// answers asks a reference everything, and gives "" for each error.
func answers(data []byte, items []sml.Item) (all []string) {
	r, err := Parse(data)
	if err != nil {
		return []string{""}
	}
	note := func(answer string, err error) {
		if err != nil {
			answer = ""
		}
		all = append(all, answer)
	}
	note(fmt.Sprint(r.Len(), r.Excludes(), r.Fingerprint()), nil)
	for i, item := range items {
		for _, ref := range []treebuilder.Ref{treebuilder.Ref(min(i, len(items)-2)), ^treebuilder.Ref(i)} {
			node, children, err := r.Open(ref)
			note(fmt.Sprint(node, children), err)
		}
		got, err := r.Item(i)
		note(fmt.Sprint(got), err)
		has, err := r.HasName(item.Name)
		note(fmt.Sprint(has), err)
	}
	return all
}

func TestDamageGivesAnErrorAndNeverAWrongAnswer(t *testing.T) {
	items := files(5)
	data := encode(must(Build(items, []string{"/tmp/"})))
	want := answers(data, items)
	unused := len(data) - int(must(Parse(data)).itemBytes) - len(items)*nameSize // The last record has no fork.
	for at := range data {
		if _, err := Parse(data[:at]); err == nil {
			t.Errorf("the first %d bytes are a reference", at)
		}
		for _, mask := range []byte{1, 0x80} {
			data[at] ^= mask
			got := answers(data, items)
			data[at] ^= mask
			for i := range got {
				if got[i] != "" && got[i] != want[i] {
					t.Fatalf("byte %d: got %s, want %s", at, got[i], want[i])
				}
			}
			if !slices.Contains(got, "") && (at >= unused || at < unused-(recordSize-atForkHash)) {
				t.Errorf("damage to byte %d went unnoticed", at)
			}
		}
	}
}

func TestFileCutShortWhileOpen(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the file is not mapped")
	}
	path := save(t, encode(must(Build(files(1000), nil))))
	r := must(Open(path))
	defer r.Close()
	if err := os.Truncate(path, 0); err != nil {
		t.Fatal(err)
	}
	if _, err := r.Item(999); err == nil {
		t.Error("Item gave no error")
	}
	if _, err := r.HasName(nil); err == nil {
		t.Error("HasName gave no error")
	}
}

func TestGoldenReference(t *testing.T) {
	data := golden(t, "reference", encode(must(Build(files(5), []string{"/var/log/", "/etc/machine-id$"}))))
	_, err := Parse(bytes.Replace(data, []byte(" 1\n"), []byte(" 2\n"), 1))
	if err == nil || !strings.Contains(err.Error(), "dendro-reference version 2 is newer") {
		t.Errorf("got %v", err)
	}
}

func TestSubtree(t *testing.T) {
	r := must(Build(files(30), nil))
	top, root := r.Top()
	if got := must(r.Subtree(treebuilder.Prefix{}, false)); !slices.Equal(got, []sml.Hash{root}) {
		t.Errorf("got %v, want the root", got)
	}
	left := treebuilder.Prefix{}.Child(0)
	got := must(r.Subtree(left, true))
	node, _, _ := r.Open(top)
	leaves := 0
	for _, item := range files(30) {
		leaf := treebuilder.Node{Prefix: treebuilder.Prefix{Key: item.Key(), Bits: keyBits}}
		if left.Contains(leaf.Prefix) {
			leaves++
		}
		if slices.Contains(got, leaf.Hash()) != left.Contains(leaf.Prefix) {
			t.Errorf("%q is on the wrong side", item.Name)
		}
	}
	if got[0] != node.Children[0] || len(sorted(got)) != 2*leaves-1 {
		t.Errorf("got %d hashes for %d leaves", len(got), leaves)
	}
	if _, err := r.Subtree(treebuilder.Prefix{Bits: 64}, false); err == nil {
		t.Error("an empty subtree gave no error")
	}
}

// BenchmarkOpenAndDescend opens a large reference and reads about 500 nodes.
func BenchmarkOpenAndDescend(b *testing.B) {
	for _, n := range []int{1000, 1_000_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			items := files(n)
			path := save(b, encode(must(Build(items, nil))))
			for b.Loop() {
				r := must(Open(path))
				for _, item := range items[:25] {
					if _, _, ok, err := treebuilder.Find(r, treebuilder.Prefix{Key: item.Key(), Bits: keyBits}); !ok {
						b.Fatal(err)
					}
				}
				r.Close()
			}
		})
	}
}
