//go:build !amd64 || purego

package sector

func probe() kernel { return portable }

// probe never picks the kernels below, which exist only as amd64 assembly.

func dotAVX2(*[5][2][2][4]uint64, *byte, *uint32, int)    { panic(avx2) }
func scaleAddMULX(*[7]uint64, uint64, uint64, *byte, int) { panic(avx2) }
func dotIFMA(*[10][8]uint64, *byte, *[5][8]uint64, int)   { panic(ifma) }
func scaleAddIFMA(*[8][8]uint64, *[3]uint64, *byte, int)  { panic(ifma) }
