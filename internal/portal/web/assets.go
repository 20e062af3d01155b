package web

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"errors"
	"io/fs"
	"net/http"
	"path"
	"strings"
)

//go:embed assets/*.css assets/*.svg assets/*.js assets/pages/*.js
var embedded embed.FS

// contentTypes does not depend on the machine, as the package mime does.
var contentTypes = map[string]string{
	".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml", ".png": "image/png",
}

type file struct {
	contentType      string
	content, gzipped []byte
}

// assets are served under a version that follows from their content, so a browser can keep them for good.
type assets struct {
	version string
	files   map[string]file
	modules []string
}

func loadAssets() (*assets, error) {
	a, sum := &assets{files: map[string]file{}}, sha256.New()
	err := fs.WalkDir(embedded, "assets", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, readErr := embedded.ReadFile(name)
		var gzipped bytes.Buffer
		zipper := gzip.NewWriter(&gzipped)
		_, zipErr := zipper.Write(content)
		if err := errors.Join(readErr, zipErr, zipper.Close()); err != nil {
			return err
		}
		if name = strings.TrimPrefix(name, "assets/"); path.Ext(name) == ".js" {
			a.modules = append(a.modules, name)
		}
		a.files[name] = file{contentTypes[path.Ext(name)], content, gzipped.Bytes()}
		sum.Write(content)
		return nil
	})
	a.version = hex.EncodeToString(sum.Sum(nil)[:6])
	return a, err
}

func (a *assets) serve(w http.ResponseWriter, req *http.Request) {
	f, found := a.files[req.PathValue("file")]
	if !found {
		http.NotFound(w, req)
		return
	}
	// During a rollout, the page may be another release's. It gets this one's file, which is not to be kept under that name.
	if w.Header().Set("Cache-Control", "no-store"); req.PathValue("version") == a.version {
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
	}
	w.Header().Set("Content-Type", f.contentType)
	w.Header().Set("Vary", "Accept-Encoding")
	if strings.Contains(req.Header.Get("Accept-Encoding"), "gzip") {
		w.Header().Set("Content-Encoding", "gzip")
		f.content = f.gzipped
	}
	_, _ = w.Write(f.content)
}
