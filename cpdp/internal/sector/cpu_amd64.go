//go:build !purego

package sector

import "golang.org/x/sys/cpu"

//go:generate go run ../../../hack/kernels -pkg sector -out kernels_amd64.s -stubs kernels_amd64.go

func probe() kernel {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasBMI2 || !x.HasADX:
		return portable
	case x.HasAVX512F && x.HasAVX512IFMA && x.HasAVX512VBMI:
		return ifma
	}
	return avx2
}
