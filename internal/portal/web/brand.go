package web

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/go-logr/logr"

	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
)

const (
	maxBrandFile = 64 << 10
	maxNameSize  = 80
	// brandLife is how long what was read from the folder is used.
	brandLife = 10 * time.Second
)

// A brand is how an owner's pages look.
type brand struct {
	name  string
	color *color
	logo  *file
}

// brands reads a folder with the files name, color, and logo.svg or logo.png. With a namespace and a dot before its name, a
// file is for that namespace alone. One that is wrong is logged and left out, because the API must not stop for a logo.
type brands struct {
	dir    string
	clock  clock.Clock
	logger logr.Logger

	mu sync.Mutex
	// byNamespace has the brand for all under "".
	byNamespace map[string]brand
	readAt      time.Time
	logged      string
}

func newBrands(dir string, c clock.Clock, logger logr.Logger) (*brands, error) {
	b := &brands{dir: dir, clock: c, logger: logger}
	if dir == "" {
		return b, nil
	}
	if _, err := os.ReadDir(dir); err != nil {
		return nil, err
	}
	b.read()
	return b, nil
}

func (b *brands) of(namespace string) brand {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.dir != "" && b.clock.Now().Sub(b.readAt) >= brandLife {
		b.read()
	}
	own, common := b.byNamespace[namespace], b.byNamespace[""]
	return brand{cmp.Or(own.name, common.name), cmp.Or(own.color, common.color, &defaultColor), cmp.Or(own.logo, common.logo)}
}

var brandFile = regexp.MustCompile(`^(?:([a-z0-9-]+)\.)?(name|color|logo\.svg|logo\.png)$`)

func (b *brands) read() {
	entries, err := os.ReadDir(b.dir)
	b.byNamespace, b.readAt = map[string]brand{}, b.clock.Now()
	for _, entry := range entries {
		// A mounted ConfigMap has hidden entries of its own.
		if name := entry.Name(); !strings.HasPrefix(name, ".") {
			if cause := b.add(name); cause != nil {
				err = errors.Join(err, fmt.Errorf("%q: %w", name, cause))
			}
		}
	}
	if fmt.Sprint(err) != b.logged && err != nil {
		b.logger.Error(err, "Left out a part of the brand", "folder", b.dir)
	}
	b.logged = fmt.Sprint(err)
}

func (b *brands) add(name string) error {
	parts := brandFile.FindStringSubmatch(name)
	if parts == nil {
		return errors.New("it must be called name, color, logo.svg or logo.png, or that after a namespace and a dot")
	}
	f, err := os.Open(filepath.Join(b.dir, name))
	if err != nil {
		return err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, maxBrandFile+1))
	if err != nil {
		return err
	} else if len(content) > maxBrandFile {
		return fmt.Errorf("it may have %d KiB", maxBrandFile>>10)
	}
	changed := b.byNamespace[parts[1]]
	if err = changed.set(parts[2], content); err == nil {
		b.byNamespace[parts[1]] = changed
	}
	return err
}

func (b *brand) set(part string, content []byte) (err error) {
	// These may have been saved by any editor.
	value, isText := text.FromSecret(content)
	switch part {
	case "name":
		if b.name = value; !isText || value == "" || utf8.RuneCountInString(value) > maxNameSize || strings.ContainsAny(value, "\r\n") {
			return fmt.Errorf("it must be one line of at most %d characters", maxNameSize)
		}
	case "color":
		b.color, err = parseColor(value)
	default:
		b.logo = &file{contentType: contentTypes[path.Ext(part)], content: content}
		if part == "logo.svg" && !bytes.Contains(content, []byte("<svg")) || part == "logo.png" && http.DetectContentType(content) != "image/png" {
			return errors.New("it is not the sort of image that its name says")
		}
	}
	return err
}
