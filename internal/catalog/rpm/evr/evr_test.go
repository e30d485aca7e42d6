package evr

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

func TestJoinLeavesOutAnEpochOfZero(t *testing.T) {
	for epoch, want := range map[string]string{"": "1.2-3", "0": "1.2-3", "10": "10:1.2-3"} {
		if got := Join(epoch, "1.2", "3"); got != want {
			t.Errorf("epoch %q gives %q, want %q", epoch, got, want)
		}
	}
}

func TestTheOrderIsRPMs(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 4))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	part := func() string {
		s := "1"
		for range random.IntN(4) {
			s += pick("0", "1", "02", "10", "99999999999999999999", ".", ".", "_", "+", "~", "^", "a", "B", "rc")
		}
		return s
	}
	var pairs [1000][2]string
	var script strings.Builder
	for i := range pairs {
		for j := range 2 {
			pairs[i][j] = Join(pick("", "", "", "", "", "0", "2", "10"), part(), part())
		}
		fmt.Fprintf(&script, "print(rpm.vercmp(%q,%q)..' ');", pairs[i][0], pairs[i][1])
	}
	out, err := exec.CommandContext(t.Context(), "rpm", "--eval", "%{lua:"+script.String()+"}").Output()
	answers := strings.Fields(string(out))
	if err != nil || len(answers) != len(pairs) {
		t.Fatalf("rpm gave %d answers: %v", len(answers), err)
	}
	for i, p := range pairs {
		if got := strconv.Itoa(Compare(p[0], p[1])); got != answers[i] {
			t.Errorf("Compare(%q, %q) = %s, and rpm says %s", p[0], p[1], got, answers[i])
		}
	}
}

func TestMajorReleasesAreApart(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"1-1.el8_10", "1-1.el9"}: true, {"1-1.module+el8.1.0+5", "1:2-1.el10"}: true, {"1-1.amzn2.0.1", "1-1.amzn2023"}: true,
		{"1-1.el9", "1-2.el9_3.1"}: false, {"1-1.fc39", "1-2.fc40"}: false, {"1-1", "1-2.el9"}: false, {"1.el1-1", "1.el2-1"}: false,
	} {
		if Apart(pair[0], pair[1]) != want {
			t.Errorf("Apart(%q) is not %v", pair, want)
		}
	}
}
