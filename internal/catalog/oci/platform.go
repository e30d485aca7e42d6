package oci

import (
	"fmt"
	"slices"
	"strings"
)

// platform is as an index and a configuration write it.
type platform struct{ OS, Architecture, Variant string }

// arch leaves out the variant that an architecture has by default.
func (p platform) arch() string {
	if arch := p.Architecture + "/" + p.Variant; p.Variant != "" && arch != "arm64/v8" && arch != "amd64/v1" {
		return arch
	}
	return p.Architecture
}

// platforms are the wanted architectures. None means all.
type platforms []platform

func parsePlatforms(texts []string) (want platforms, err error) {
	for _, text := range texts {
		arch, variant, _ := strings.Cut(strings.TrimPrefix(text, "linux/"), "/")
		if !isWord(arch) || variant != "" && !strings.HasPrefix(variant, "v") {
			return nil, fmt.Errorf("%q is no Linux platform, such as linux/amd64 or linux/arm/v7", text)
		} else if usual, ok := map[string]string{"x86_64": "amd64", "aarch64": "arm64"}[arch]; ok {
			arch = usual
		}
		want = append(want, platform{"linux", arch, variant})
	}
	return want, nil
}

func isWord(text string) bool {
	return text != "" && len(text) <= 32 && strings.Trim(text, "abcdefghijklmnopqrstuvwxyz0123456789._") == ""
}

// takes is false for an attestation too, whose platform is unknown/unknown.
func (want platforms) takes(p platform) bool {
	return p.OS == "linux" && isWord(p.Architecture) && (p.Variant == "" || isWord(p.Variant)) &&
		(len(want) == 0 || slices.ContainsFunc(want, func(w platform) bool { return w.covers(p) }))
}

func (p platform) covers(other platform) bool {
	return p.Architecture == other.Architecture && (p.Variant == "" || p.arch() == other.arch())
}

// selection gathers the images of one reference.
type selection struct {
	want   platforms
	images []image
	// taken and others are the platforms that were met, for the message if one is missing.
	taken  []platform
	others []string
}

func (s *selection) takes(p platform) bool {
	if s.want.takes(p) {
		return true
	}
	if name := p.OS + "/" + p.arch(); p.OS != "unknown" && len(s.others) < 20 && !slices.Contains(s.others, name) {
		s.others = append(s.others, name)
	}
	return false
}

// add keeps the first image for a platform, as runtimes do. A second is the same in another compression.
func (s *selection) add(img image, p platform) {
	img.Arch = p.arch()
	if !slices.ContainsFunc(s.images, func(other image) bool { return other.ID == img.ID }) {
		s.images, s.taken = append(s.images, img), append(s.taken, p)
	}
}

// result fails unless each wanted platform has an image.
func (s *selection) result() ([]image, error) {
	missing := "Linux"
	if i := slices.IndexFunc(s.want, func(w platform) bool { return !slices.ContainsFunc(s.taken, w.covers) }); i >= 0 {
		missing = "linux/" + s.want[i].arch()
	} else if len(s.images) > 0 {
		return s.images, nil
	}
	if len(s.others) == 0 {
		return nil, fmt.Errorf("it holds no image for %s", missing)
	}
	return nil, fmt.Errorf("it holds no image for %s, but has %.400q", missing, strings.Join(s.others, ", "))
}
