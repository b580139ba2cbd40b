package rig_test

import (
	"net"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestAFreeAddressIsGivenToNobodyElse(t *testing.T) {
	reserved := map[string]bool{}
	for range 100 {
		reserved[rig.FreeAddress(t)] = true
	}
	rig.Equal(t, len(reserved), 100)

	listenOn := func(address string) string {
		listener, err := net.Listen("tcp", address)
		rig.Check(t, err)
		defer listener.Close()
		return listener.Addr().String()
	}

	for range 2000 {
		if address := listenOn("127.0.0.1:0"); reserved[address] {
			t.Fatalf("%s was given out again", address)
		}
	}
	for address := range reserved {
		listenOn(address)
	}
}
