package store

import (
	"crypto"

	"example.com/dendro/internal/catalog"
)

// Unheld is [Store.WantedOf] for offers that are not stored yet. The source is 0 if it is new.
func (s *Store) Unheld(source int64, offers []catalog.Offer) (unheld []catalog.Offer, err error) {
	err = s.read(func(c *conn) {
		for _, o := range offers {
			var id int64
			const same = `SELECT p.id FROM packages p WHERE p.name = ? AND p.version = ? AND p.arch = ? AND `
			if o.Algorithm == crypto.SHA256 {
				c.get(same+`p.sum = ?`, args{o.Name, o.Version, o.Arch, o.Checksum}, &id)
			} else if source != Local {
				c.get(same+`EXISTS (SELECT 1 FROM origins WHERE package = p.id AND source = ?)`, args{o.Name, o.Version, o.Arch, source}, &id)
			}
			if id == 0 {
				unheld = append(unheld, o)
			}
		}
	})
	return unheld, err
}
