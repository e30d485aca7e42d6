package main

import (
	"encoding/pem"
	"errors"

	"example.com/dendro/agent/client"
)

type keyCmd struct {
	targetFlags `group:"reach"`
	jsonFlag
}

func (*keyCmd) Help() string {
	return `Prints the attestation key as PEM. The key belongs to the TPM, and is the same after a restart. Take it
once, while you trust the machine, and keep it where you judge the evidence. A key that is fetched
along with the evidence proves nothing.

Examples:

	dendro key > key.pem
	dendro key --via 'ssh host dendro relay' > host.pem`
}

func (cmd *keyCmd) Run(c *console) error {
	reply, err := ask(c, cmd.targetFlags, (*client.Client).Key)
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
	return c.writeBytes("-", key)
}
