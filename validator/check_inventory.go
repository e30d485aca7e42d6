package validator

import (
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// readLog decodes the measurements that the checkpoint vouches for, and adds them
// to a tally. One that cannot be decoded fails check 6: an attacker could
// otherwise hide a file in a measurement that nothing judges.
func readLog(e *sml.Evidence, authentic func(index int) bool, count tally) (_ *authenticLog, _ tally, found findings) {
	keys := make([]treebuilder.Key, 0, len(e.Measurements))
	indexes := make([]int32, 0, len(e.Measurements))
	var executed []int32
	for i, m := range e.Measurements {
		if !authentic(i) {
			continue
		}
		item, err := m.Item()
		if err != nil {
			at := startOf(e) + uint64(i)
			found.failAt(CheckLogTree, at, at+1, err.Error())
			continue
		}
		if m.Kind() == sml.KindExec {
			executed = append(executed, int32(len(keys)))
			count.executions.count(m)
		}
		keys, indexes = append(keys, item.Key()), append(indexes, int32(i))
		count.add(item)
	}
	log := newAuthenticLog(keys, func(i int) measured {
		decoded, _ := decode(e.Measurements[indexes[i]]) // It has an item.
		return decoded
	})
	log.executed = executed
	return log, count, found
}

// checkInventory is check 8. Fast mode and proofs read the inventory and not the
// log. Without this check, an agent could keep a bad file out of the inventory
// and no audit would ever tell.
func checkInventory(log *authenticLog, last sml.Checkpoint) findings {
	if log.inventory.Root() != last.InventoryRoot {
		return failure(CheckInventory, "the checkpoint's inventory is not the set of the log's measurements")
	}
	return findings{}
}
