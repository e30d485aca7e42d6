package swtpm

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Manufacture makes the state of a TPM in dir, for [Start], with certificates
// for an RSA and an ECC endorsement key. Their CA lives in the folder ca, and is
// made on first use. It returns the paths of the CA's root and issuing
// certificates. Both folders must be absolute.
func Manufacture(dir, ca string, flags ...string) (root, issuer string, err error) {
	localCA, err := exec.LookPath("swtpm_localca")
	if err != nil {
		return "", "", fmt.Errorf("install swtpm-tools: %w", err)
	}
	for _, folder := range []string{dir, ca} {
		if err := os.MkdirAll(folder, 0o700); err != nil {
			return "", "", err
		}
	}
	for name, content := range map[string]string{
		"setup.conf": fmt.Sprintf("create_certs_tool = %s\ncreate_certs_tool_config = %[2]s/ca.conf\ncreate_certs_tool_options = %[2]s/ca.options\n", localCA, ca),
		"ca.conf":    fmt.Sprintf("statedir = %[1]s\nsigningkey = %[1]s/key.pem\nissuercert = %[1]s/issuer.pem\ncertserial = %[1]s/serial\n", ca),
		"ca.options": "--platform-manufacturer dendro\n--platform-version 1\n--platform-model swtpm\n",
	} {
		if err := os.WriteFile(filepath.Join(ca, name), []byte(content), 0o600); err != nil {
			return "", "", err
		}
	}
	args := []string{"--tpm2", "--tpmstate", dir, "--config", filepath.Join(ca, "setup.conf"), "--create-ek-cert", "--pcr-banks", "sha1,sha256"}
	if output, err := exec.Command("swtpm_setup", append(args, flags...)...).CombinedOutput(); err != nil {
		return "", "", fmt.Errorf("swtpm_setup: %w: %q", err, output)
	}
	return filepath.Join(ca, "swtpm-localca-rootca-cert.pem"), filepath.Join(ca, "issuer.pem"), nil
}
