//go:build !linux

package main

import "errors"

func run([]string) error {
	return errors.New("the daemon needs Linux; `dendro verify` and `dendro replay` work here without it")
}
