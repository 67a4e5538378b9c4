package runner

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestRecordsAreFoundAmongLinesOfAnyLength(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 33))
		var log strings.Builder
		var want, got []int
		for i := range 8 {
			noise := make([]byte, random.IntN(3)*30_000)
			for j := range noise {
				noise[j] = byte('!' + random.IntN(90))
			}
			record := ItemRecord{Item: i, Result: &ItemResult{Message: string(noise)}}
			log.WriteString(FormatRecord("another-pod", record) + strings.Repeat("x", random.IntN(3)<<14-random.IntN(30)+30) + FormatRecord("pod", record))
			want = append(want, len(noise))
		}
		err := ReadRecords("pod", iotest.HalfReader(strings.NewReader(log.String()+RecordMarker("pod")+"damaged\n")), func(r ItemRecord) { got = append(got, len(r.Result.Message)) })
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("seed %d: got %v, %v; want %v", seed, got, err, want)
		}
	}
}

func TestOutputIsToldFromRecords(t *testing.T) {
	line := "no newline" + FormatRecord("pod", ItemRecord{Item: 3})
	if output, record := CutRecord("pod", line); output != "no newline" || record.Item != 3 || OutputOfLastItem("first\n"+line+"second") != "second" {
		t.Errorf("got %q and %+v", output, record)
	}
	if Microseconds(-1).Duration() != 0 || Microseconds(1<<62).Duration() <= 0 {
		t.Error("a forged duration is out of range")
	}
}
