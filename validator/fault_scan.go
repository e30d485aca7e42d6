package validator

import "slices"

// examineAll has the judge look at every item. It tells the policy some names
// ahead, because looking one up in a large policy is mostly waiting for memory.
func (log *authenticLog) examineAll(j *judge) error {
	const ahead = 64
	var (
		decoded [ahead]measured
		names   [ahead][]byte
	)
	for firsts := range slices.Chunk(log.firsts, ahead) {
		for n, i := range firsts {
			decoded[n] = log.at(int(i))
			names[n] = decoded[n].Name
		}
		if j.policy != nil {
			j.policy.Prepare(names[:len(firsts)])
		}
		for n, i := range firsts {
			if _, err := j.examine(log.keys[i], decoded[n]); err != nil {
				return err
			}
		}
	}
	return nil
}
