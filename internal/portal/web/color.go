package web

import (
	"encoding/hex"
	"errors"
	"math"
	"strings"
)

// minContrast is what WCAG asks of text.
const minContrast = 4.5

// A color is red, green and blue.
type color [3]uint8

var (
	defaultColor = color{0x4f, 0x46, 0xe5}
	black, white = color{}, color{0xff, 0xff, 0xff}
	// Of the backgrounds in style.css, these are the least light of the light theme, and the least dark of the dark one.
	lightPaper, darkPaper = color{0xe8, 0xe8, 0xe8}, color{0x30, 0x30, 0x30}
)

func parseColor(value string) (*color, error) {
	digits := strings.TrimPrefix(value, "#")
	if len(digits) == 3 {
		digits = string([]byte{digits[0], digits[0], digits[1], digits[1], digits[2], digits[2]})
	}
	rgb, err := hex.DecodeString(digits)
	if err != nil || len(rgb) != 3 {
		return nil, errors.New("it must be a color such as #0f766e")
	}
	return (*color)(rgb), nil
}

func (c color) String() string { return "#" + hex.EncodeToString(c[:]) }

// textOn returns black or white, whichever reads better on the color.
func (c color) textOn() color {
	if contrast(c, white) >= minContrast {
		return white
	}
	return black
}

// readableOn darkens or lightens the color until it can be read as text on a background.
func (c color) readableOn(background color) color {
	goal, mixed := background.textOn(), c
	for share := 0.05; contrast(mixed, background) < minContrast; share += 0.05 {
		for i := range c {
			mixed[i] = uint8(math.Round(float64(c[i]) + min(share, 1)*(float64(goal[i])-float64(c[i]))))
		}
	}
	return mixed
}

// visibleOn returns the color, unless a button of it would not stand out from a background.
func (c color) visibleOn(background color) color {
	if contrast(c, background) >= 2 {
		return c
	}
	return c.readableOn(background)
}

// contrast and luminance are as WCAG 2 defines them.
func contrast(a, b color) float64 {
	return (max(a.luminance(), b.luminance()) + 0.05) / (min(a.luminance(), b.luminance()) + 0.05)
}

func (c color) luminance() (sum float64) {
	for i, weight := range [...]float64{0.2126, 0.7152, 0.0722} {
		if v := float64(c[i]) / 255; v <= 0.04045 {
			sum += weight * v / 12.92
		} else {
			sum += weight * math.Pow((v+0.055)/1.055, 2.4)
		}
	}
	return sum
}
