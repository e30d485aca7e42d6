package treebuilder

// Registers are the paper's verification data registers V₁ … Vᵣ, numbered here
// from 0 to Len()-1.
type Registers interface {
	// Len returns the number of registers.
	Len() int
	// Value returns what register k holds.
	Value(k int) Hash
	// Load starts a node in register k with x as its left child: Vₖ ← x.
	Load(k int, x Hash) error
	// Extend gives that node x as its right child: Vₖ ← Vₖ◇x.
	Extend(k int, x Hash) error
}

// Software is registers in memory. They form RFC 9162 nodes and never fail.
type Software []Hash

// Len returns the number of registers.
func (s Software) Len() int { return len(s) }

// Value returns what register k holds.
func (s Software) Value(k int) Hash { return s[k] }

// Load copies x into register k.
func (s Software) Load(k int, x Hash) error {
	s[k] = x
	return nil
}

// Extend replaces register k with the [NodeHash] of its value and x.
func (s Software) Extend(k int, x Hash) error {
	s[k] = NodeHash(s[k], x)
	return nil
}

// Bank is what a TPM can do to a PCR. k is the number of a register, which the
// implementation maps to a PCR index.
type Bank interface {
	// Reset sets register k to zero.
	Reset(k int) error
	// Extend replaces the value v of register k with Extended(v, x).
	Extend(k int, x Hash) error
}

// PCRs is registers in a TPM. A PCR cannot be written, so loading x is a reset
// and an extend. That gives the paper's triangle rule: a node is (0◇x)◇y, and
// a node without a right child is 0◇x.
type PCRs struct {
	// Bank receives every operation. If it is nil they are only simulated,
	// which is how a validator replays a forest.
	Bank Bank
	// Values has one entry per register: what the PCR holds unless somebody
	// else changed it. It is computed, never read back.
	Values []Hash
}

// Len returns the number of registers.
func (p *PCRs) Len() int { return len(p.Values) }

// Value returns what register k should hold.
func (p *PCRs) Value(k int) Hash { return p.Values[k] }

// Load resets register k and extends it with x.
func (p *PCRs) Load(k int, x Hash) error {
	if p.Bank != nil {
		if err := p.Bank.Reset(k); err != nil {
			return err
		}
	}
	p.Values[k] = Hash{}
	return p.Extend(k, x)
}

// Extend extends register k with x.
func (p *PCRs) Extend(k int, x Hash) error {
	if p.Bank != nil {
		if err := p.Bank.Extend(k, x); err != nil {
			return err
		}
	}
	p.Values[k] = Extended(p.Values[k], x)
	return nil
}
