package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"
)

type keyValue struct {
	Key   []byte `json:"key"`
	Value []byte `json:"value,omitempty"`
}

// multiply stores n copies of an object that the operator has worked on, each with its own name and
// its own value in place of unique. It writes to etcd directly: through the API server, 50,000 take
// a quarter of an hour. It stops the operator first.
func (s *site) multiply(resource, name, unique string, n int) {
	check(s.manager.Stop(syscall.SIGTERM))
	s.copyStored(resource, name, unique, int(lastID.Add(int64(n)))-n+1, n)
}

// copyStored makes the copies, and numbers them from first.
func (s *site) copyStored(resource, name, unique string, first, n int) {
	prefix := "/registry/outhook.dev/" + resource + "/" + s.namespace + "/"
	var found struct{ KVs []keyValue }
	check(json.Unmarshal(s.etcdGet(prefix+name), &found))
	if len(found.KVs) != 1 {
		check(fmt.Errorf("etcd has no %s%s", prefix, name))
	}

	// One write each: Kubernetes takes it that no two objects share a revision.
	inParallel(n, func(i int) error {
		suffix := fmt.Sprint("-", first+i)
		copied := strings.NewReplacer(name, name+suffix, unique, unique+suffix).Replace(string(found.KVs[0].Value))
		body := must(json.Marshal(keyValue{[]byte(prefix + name + suffix), []byte(copied)}))
		return exchange(must(http.NewRequestWithContext(s.ctx, http.MethodPost, s.EtcdURL()+"/v3/kv/put", bytes.NewReader(body))), http.StatusOK)
	})
	// etcd does not stop while a connection that has sent nothing is open.
	pooled.CloseIdleConnections()
}

func (b *bench) etcdGet(key string) []byte {
	resp, err := http.Post(b.EtcdURL()+"/v3/kv/range", "application/json", bytes.NewReader(must(json.Marshal(keyValue{Key: []byte(key)}))))
	check(err)
	defer resp.Body.Close()
	return must(io.ReadAll(resp.Body))
}
