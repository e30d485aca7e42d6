package main

import (
	"encoding/pem"
	"errors"

	"example.com/dendro/agent/client"
)

type keyCmd struct {
	runDirFlag
	jsonFlag
}

func (*keyCmd) Help() string {
	return `The key belongs to the TPM and is the same after a restart. Take it once, while you trust the
machine, and keep it with the validator: a key fetched along with the evidence proves nothing.

Examples:

	dendro key > key.pem
	ssh host dendro key > host.pem`
}

func (cmd *keyCmd) Run(c *console) error {
	daemon := client.New(cmd.RunDir)
	defer daemon.Close()
	reply, err := daemon.Key(c.ctx)
	if err != nil {
		return err
	}
	block, _ := pem.Decode(reply)
	if block == nil || block.Type != "PUBLIC KEY" {
		return errors.New("dendrod did not answer with a public key in PEM")
	}
	key := pem.EncodeToMemory(&pem.Block{Type: block.Type, Bytes: block.Bytes})
	if cmd.JSON {
		return c.printJSON(map[string]string{"pem": string(key)})
	}
	_, err = c.stdout.Write(key)
	return err
}
