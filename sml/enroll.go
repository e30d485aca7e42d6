package sml

// Identity is what a machine offers for enrolment. All of it is a claim until
// a credential has been activated.
type Identity struct {
	// AttestationKey is the key's TPMT_PUBLIC.
	AttestationKey  []byte           `json:"attestation_key"`
	EndorsementKeys []EndorsementKey `json:"endorsement_keys"`
	// Chain is the intermediate certificates that the TPM holds, in DER, one
	// after the other.
	Chain []byte `json:"chain,omitempty"`
	// HasAzureCertificate says that NV index 0x01c101d0 exists, where Azure
	// certifies an attestation key of its own. It only explains a failure.
	HasAzureCertificate bool `json:"has_azure_certificate,omitempty"`
}

// EndorsementKey is one endorsement key of a TPM, with its maker's certificate.
type EndorsementKey struct {
	// Index is the NV index that holds the certificate.
	Index uint32 `json:"index"`
	// Certificate is what the index holds: DER, perhaps wrapped or padded.
	Certificate []byte `json:"certificate"`
	// Key is the key's TPMT_PUBLIC.
	Key []byte `json:"key"`
}

// Credential is a secret that only a TPM with both a given endorsement key and
// a given attestation key can recover.
type Credential struct {
	// Index names the endorsement key.
	Index uint32 `json:"index"`
	// Blob and Seed are the contents of a TPM2B_ID_OBJECT and a TPM2B_ENCRYPTED_SECRET.
	Blob []byte `json:"blob"`
	Seed []byte `json:"seed"`
}

// Activation answers a Credential with its secret, or with why the TPM refused.
type Activation struct {
	Secret  []byte `json:"secret,omitempty"`
	Refusal Text   `json:"refusal,omitempty"`
}
