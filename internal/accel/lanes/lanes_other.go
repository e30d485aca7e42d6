//go:build !amd64 || purego

package lanes

func choose() *choice { return new(choice) }

func extend(*[64]byte) { panic("lanes: this processor has no SHA instructions") }
