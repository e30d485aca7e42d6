package policy

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"slices"
)

const (
	oidRSA = "1.2.840.113549.1.1.1"
	oidEC  = "1.2.840.10045.2.1"
)

// usedCurves are P-224, P-256, P-384 and P-521.
var usedCurves = []string{"1.3.132.0.33", "1.2.840.10045.3.1.7", "1.3.132.0.34", "1.3.132.0.35"}

// oidNames are the curves and key types that are likely to be left out.
var oidNames = map[string]string{
	"1.2.840.10045.3.1.1":     "P-192",
	"1.3.132.0.10":            "secp256k1",
	"1.2.156.10197.1.301":     "SM2",
	"1.3.36.3.3.2.8.1.1.7":    "brainpoolP256r1",
	"1.3.36.3.3.2.8.1.1.11":   "brainpoolP384r1",
	"1.3.36.3.3.2.8.1.1.13":   "brainpoolP512r1",
	"1.3.101.112":             "Ed25519",
	"1.3.101.113":             "Ed448",
	"1.2.643.7.1.1.1.1":       "GOST R 34.10-2012",
	"1.2.643.7.1.1.1.2":       "GOST R 34.10-2012",
	"2.16.840.1.101.3.4.3.17": "ML-DSA-44",
	"2.16.840.1.101.3.4.3.18": "ML-DSA-65",
	"2.16.840.1.101.3.4.3.19": "ML-DSA-87",
}

func nameOID(oid asn1.ObjectIdentifier) string {
	if name, ok := oidNames[oid.String()]; ok {
		return name
	}
	return fmt.Sprintf("%.64s", oid.String())
}

// unsupported describes a key whose signatures cannot be checked. For any other
// key it returns "".
func unsupported(algorithm pkix.AlgorithmIdentifier, key []byte) string {
	if kind := algorithm.Algorithm.String(); kind == oidRSA {
		return ""
	} else if kind != oidEC {
		return "of the type " + nameOID(algorithm.Algorithm)
	}
	var curve asn1.ObjectIdentifier
	switch _, err := asn1.Unmarshal(algorithm.Parameters.FullBytes, &curve); {
	case err != nil:
		return "on a curve without a name"
	case !slices.Contains(usedCurves, curve.String()):
		return "on the curve " + nameOID(curve)
	case len(key) > 0 && (key[0] == 2 || key[0] == 3):
		return "a compressed point"
	}
	return ""
}

// leftOutKeys returns a sentence for each key that passes no file.
func (p *Policy) leftOutKeys() (limits []string) {
	for _, key := range p.keys {
		if key.leftOut != "" {
			limits = append(limits, fmt.Sprintf("The key %08x is %s, which dendro cannot use. It was left out, and passes no file.", key.id, key.leftOut))
		}
	}
	slices.Sort(limits)
	return slices.Compact(limits)
}
