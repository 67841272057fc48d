package hdfs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// stallTimeout bounds the time in which an upload makes no progress, its closing included.
const stallTimeout = 4 * ioTimeout

var webClient = &http.Client{
	Transport:     &http.Transport{DialContext: dial, TLSHandshakeTimeout: ioTimeout, DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// progressing resets a timer whenever it is read.
type progressing struct {
	io.Reader
	timer *time.Timer
}

func (p progressing) Read(b []byte) (int, error) {
	p.timer.Reset(stallTimeout)
	return p.Reader.Read(b)
}

// createStriped writes through WebHDFS, where a DataNode does the striping with Hadoop's own client.
func (c *Client) createStriped(ctx context.Context, name string, layout Layout, content io.Reader) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	timer := time.AfterFunc(stallTimeout, func() { cancel(errors.New("WebHDFS makes no progress")) })
	defer timer.Stop()

	target, err := c.conf.WebAddress(c.authority, int(c.active.Load()))
	if err != nil {
		return err
	}
	target.Path, target.RawQuery = "/webhdfs/v1"+name, url.Values{
		"op": {"CREATE"}, "user.name": {c.user}, "permission": {strconv.FormatUint(uint64(layout.Mode), 8)},
		"blocksize": {strconv.FormatInt(layout.BlockSize, 10)},
	}.Encode()
	location, err := put(ctx, target.String(), nil, http.StatusTemporaryRedirect)
	if err != nil {
		return err
	}
	if _, err = put(ctx, location, progressing{content, timer}, http.StatusCreated); err != nil && !errors.Is(err, fs.ErrExist) {
		c.discard(ctx, name)
	}
	return err
}

func put(ctx context.Context, target string, body io.Reader, want int) (location string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, target, body)
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", "application/octet-stream")
	response, err := webClient.Do(request)
	if err != nil {
		return "", fmt.Errorf("WebHDFS at %s: %w", request.URL.Host, errors.Unwrap(err))
	}
	defer response.Body.Close()
	if response.StatusCode == want {
		return response.Header.Get("Location"), nil
	}
	var reply struct {
		RemoteException struct{ JavaClassName, Message string }
	}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&reply) != nil {
		return "", fmt.Errorf("WebHDFS at %s answers with status %d", request.URL.Host, response.StatusCode)
	}
	return "", &RemoteError{Class: reply.RemoteException.JavaClassName, Message: reply.RemoteException.Message}
}
