package manifest

import (
	"path/filepath"
	"testing"

	"github.com/duopool/duopool/test/corpus"
)

func BenchmarkReadLargestOfTheCorpus(b *testing.B) {
	corpus.CasesOrSkip(b)
	file, err := Open(filepath.Join(corpus.Dir(), "cholesky-50x128.json.gz"), nil)
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		if docs, err := file.Documents(); err != nil || docs[0].Workflow(CheckOptions{}).Pipeline == nil {
			b.Fatal(err)
		}
	}
}
