//go:build !amd64 || purego

package lanes

var wide = func() bool { return false }

func sha256Lanes(*[width]*[32]byte, int, *byte, int) { panic("lanes: this processor has none") }

func sha1Lanes(*[width]*[32]byte, int, *byte, int) { panic("lanes: this processor has none") }

var chained = wide

func extend(*[64]byte) { panic("lanes: this processor has none") }
