package hadoopconf

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/ianaindex"

	"github.com/holdfast/holdfast/internal/textfile"
)

const maxIncludeDepth = 16

// entity matches the declaration of a short, plain text. A file that uses any other is refused.
var entity = regexp.MustCompile(`<!ENTITY\s+([\w.-]+)\s+(?:"([^"<&]{0,256})"|'([^'<&]{0,256})')`)

type element struct {
	XMLName    xml.Name
	Attributes []xml.Attr `xml:",any,attr"`
	Text       string     `xml:",chardata"`
	Children   []element  `xml:",any"`
}

// field returns the last child of that name, or else the attribute.
func (e *element) field(name string) (text string) {
	for _, a := range e.Attributes {
		if a.Name.Local == name {
			text = a.Value
		}
	}
	for _, child := range e.Children {
		if child.XMLName.Local == name && child.Text != "" {
			text = child.Text
		}
	}
	return text
}

func (c *Conf) parseFile(path string, depth int) error {
	if depth > maxIncludeDepth {
		return fmt.Errorf("%s: includes nest over %d deep", path, maxIncludeDepth)
	}
	text, marked, err := textfile.Read(path)
	if err != nil {
		return err
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.Entity = map[string]string{}
	for _, match := range entity.FindAllSubmatch(text, -1) {
		decoder.Entity[string(match[1])] = string(match[2]) + string(match[3])
	}
	decoder.CharsetReader = func(label string, input io.Reader) (io.Reader, error) {
		if marked || strings.EqualFold(label, "utf8") {
			return input, nil
		}
		charset, err := ianaindex.IANA.Encoding(label)
		if err != nil || charset == nil {
			return nil, errors.New("unknown encoding; save the file as UTF-8")
		}
		return charset.NewDecoder().Reader(input), nil
	}
	var root element
	if err := decoder.Decode(&root); errors.Is(err, io.EOF) {
		return fmt.Errorf("%s holds no XML element", path)
	} else if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return c.apply(&root, path, depth)
}

func (c *Conf) apply(e *element, path string, depth int) error {
	switch e.XMLName.Local {
	case "property":
		c.set(strings.TrimSpace(e.field("name")), e.field("value"), e.field("final") == "true")
		return nil
	case "include":
		return c.include(e, path, depth)
	}
	for i := range e.Children {
		if err := c.apply(&e.Children[i], path, depth); err != nil {
			return err
		}
	}
	return nil
}

// include looks in the configuration folder, which stands for the class path, then beside the file.
func (c *Conf) include(e *element, path string, depth int) error {
	href := e.field("href")
	target := filePath(href)
	if strings.Contains(target, "://") {
		return fmt.Errorf("%s includes %s, but only local files can be included", path, href)
	}
	candidates := []string{target}
	if !filepath.IsAbs(target) {
		candidates = []string{filepath.Join(c.dir, target), filepath.Join(filepath.Dir(path), target)}
	}
	for _, candidate := range candidates {
		if _, err := os.Stat(candidate); err == nil {
			return c.parseFile(candidate, depth+1)
		}
	}
	for i := range e.Children {
		if e.Children[i].XMLName.Local == "fallback" {
			return c.apply(&e.Children[i], path, depth)
		}
	}
	return fmt.Errorf("%s includes %s, which does not exist", path, href)
}

// filePath drops the scheme and authority of a file: URI. Like Hadoop it leaves %20 alone.
func filePath(uri string) string {
	if len(uri) < 5 || !strings.EqualFold(uri[:5], "file:") {
		return uri
	}
	rest, hasAuthority := strings.CutPrefix(uri[5:], "//")
	if !hasAuthority {
		return rest
	}
	_, path, _ := strings.Cut(rest, "/")
	return "/" + path
}
