package imalog

import "bytes"

const (
	maxGuesses          = 512 // layouts tried on one text
	maxGuessedTemplates = 64  // layouts remembered
)

// guess searches for a layout under which the text of an unknown template
// matches its template hash, and remembers it for the records that follow.
func (s *asciiState) guess(e *Entry, text []byte) bool {
	text = bytes.TrimRight(text, " ")
	if len(text) > maxRetried || bytes.Count(text, []byte(" ")) >= maxFields {
		return false
	}
	words := bytes.Split(text, []byte(" "))
	choices := make([][]field, len(words))
	combinations := 1
	for i, word := range words {
		choices[i] = possibleFields(word)
		combinations *= len(choices[i])
	}
	// Empty fields at the end may have lost their spaces, so any number is tried.
	tries := 0
	for n := len(words); n <= maxFields; n++ {
		for combination := range combinations {
			if tries++; tries > maxGuesses {
				return false
			}
			if l := pickLayout(choices, combination, n); s.confirmLayout(e, &l, text) {
				s.remember(e.Template, l)
				return true
			}
		}
	}
	return false
}

// pickLayout returns a layout of n fields. The digits of combination, in the
// mixed radix of choices, select the first ones; the rest are plain bytes.
func pickLayout(choices [][]field, combination, n int) layout {
	l := layout{n: n}
	for i := range n {
		l.fields[i] = otherBytes
		if i < len(choices) {
			l.fields[i] = choices[i][combination%len(choices[i])]
			combination /= len(choices[i])
		}
	}
	return l
}

func (s *asciiState) remember(template string, l layout) {
	if s.guessed == nil || len(s.guessed) == maxGuessedTemplates {
		s.guessed = make(map[string]layout)
	}
	s.guessed[template] = l
}

// possibleFields lists the kinds of field that the kernel could print as word,
// the likeliest first.
func possibleFields(word []byte) []field {
	if len(word) == 0 {
		return []field{otherBytes}
	}
	var kinds []field
	if colon := bytes.LastIndexByte(word, ':'); colon > 0 && isHex(word[colon+1:]) {
		kinds = append(kinds, namedDigest)
	}
	if len(word) <= len("4294967295") && len(bytes.Trim(word, "0123456789")) == 0 {
		kinds = append(kinds, number32, number16)
	}
	if isHex(word) {
		kinds = append(kinds, otherBytes)
	}
	return append(kinds, fileName)
}
