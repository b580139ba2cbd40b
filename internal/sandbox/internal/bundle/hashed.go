package bundle

import (
	"crypto/sha1"
	"crypto/x509"
	"encoding/asn1"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"strings"
)

// Hashed is a certificate as OpenSSL looks for it in a folder: in the file Hash.0, or Hash.1 if that is another's.
type Hashed struct {
	Hash string
	PEM  []byte
}

// Hash parts a bundle, and leaves out what is no certificate.
func Hash(text string) (all []Hashed) {
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			continue
		}
		if name, err := canonicalName(certificate.RawSubject); err == nil {
			sum := sha1.Sum(name)
			all = append(all, Hashed{fmt.Sprintf("%08x", binary.LittleEndian.Uint32(sum[:])), pem.EncodeToMemory(block)})
		}
	}

	return all
}

// attributeSET is one part of a name. The end of the type's name tells encoding/asn1 that it is a set.
type attributeSET []struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue
}

// canonicalName is what `openssl x509 -hash` digests: a name's parts, folded, with no sequence round them.
func canonicalName(subject []byte) (name []byte, err error) {
	var parts []attributeSET
	if _, err := asn1.Unmarshal(subject, &parts); err != nil {
		return nil, err
	}

	for _, part := range parts {
		for i, attribute := range part {
			var text string
			_, err := asn1.Unmarshal(attribute.Value.FullBytes, &text)
			if err == nil && attribute.Value.Tag != asn1.TagNumericString {
				part[i].Value = asn1.RawValue{Tag: asn1.TagUTF8String, Bytes: fold(text)}
			}
		}

		encoded, err := asn1.Marshal(part)
		if err != nil {
			return nil, err
		}
		name = append(name, encoded...)
	}

	return name, nil
}

// fold evens out the spaces and the case of ASCII, and leaves all else.
func fold(text string) []byte {
	isSpace := func(r rune) bool { return strings.ContainsRune(" \t\n\v\f\r", r) }
	folded := []byte(strings.Join(strings.FieldsFunc(text, isSpace), " "))
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' {
			folded[i] += 'a' - 'A'
		}
	}

	return folded
}
