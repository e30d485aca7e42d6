//go:build !amd64 || purego

package lanes

func processors() []processor { return []processor{{"standard", choose()}} }
