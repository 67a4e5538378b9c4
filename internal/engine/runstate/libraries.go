package runstate

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// storedLibrary is the spec of the entry of status.libraries that has this digest.
type storedLibrary struct {
	Digest string                 `json:"digest"`
	Spec   *v1alpha1.WorkflowSpec `json:"spec"`
}

// addTo returns a copy of a status's libraries in which this one has its spec.
func (s *storedLibrary) addTo(libraries []v1alpha1.Library) []v1alpha1.Library {
	libraries = slices.Clone(libraries)
	for i := range libraries {
		if libraries[i].Digest == s.Digest {
			libraries[i].Spec = s.Spec
		}
	}
	return libraries
}

func (l *SliceLayout) rememberLibrary(digest, slice string) {
	if l.libraries == nil {
		l.libraries = map[string]string{}
	}
	l.libraries[digest] = slice
}

func (p *slicePacker) packLibraries() {
	for _, library := range p.State.Status.Libraries {
		name := p.old.libraries[library.Digest]
		if name == "" {
			name = p.addSlice(sliceContent{Library: &storedLibrary{library.Digest, library.Spec}}.json())
		}
		p.Layout.rememberLibrary(library.Digest, name)
		p.status.Slices = append(p.status.Slices, name)
	}
}
