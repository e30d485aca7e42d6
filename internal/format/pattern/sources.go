package pattern

// Sources returns the patterns as they were given to [Compile].
func (s *Set) Sources() (patterns []string) {
	for i := 0; s != nil && i < len(s.rules); i++ {
		patterns = append(patterns, s.rules[i].source)
	}
	return patterns
}
