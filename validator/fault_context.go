package validator

import "example.com/dendro/sml"

// maxContexts bounds the faults and excused files that have a context, and so
// what a machine can add to a verdict and a state.
const maxContexts = 10_000

// addContext gives the suspects that were executed the agent's word on who ran
// them. A suspect keeps the first that it got. Nothing that judges reads it.
func (j *judge) addContext(contexts sml.Contexts) {
	if len(contexts) == 0 {
		return
	}
	lacking, room := map[sml.ContextTag]*suspect{}, maxContexts
	for key, s := range j.doubts {
		if s.Context != nil {
			room--
		} else if s.Executed {
			lacking[sml.TagOf(key)] = s
		}
	}
	for record := range contexts.Records() {
		if s := lacking[record.Tag()]; s != nil && s.Context == nil && room > 0 {
			s.Context = record.Context()
			room--
		}
	}
}
