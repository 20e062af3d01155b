// Command peer is what the end-to-end tests run in Pods, beside the examples.
//
//	peer receive        counts requests by id, and answers GET /counts
//	peer publish URL    publishes over kept connections without retries, and answers GET /stop with its tally
//	peer send URL TO    does the same through the portal, to a new customer's endpoint at TO
//	peer kill           kills the manager, with which it must share its processes
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/outhook/outhook/pkg/webhook"
)

func main() {
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == "receive":
		receive()
	case len(args) == 2 && args[0] == "publish":
		publish(args[1], `{"type":"load"}`)
	case len(args) == 3 && args[0] == "send":
		var client keptConnection
		_, appErr := client.post(args[1]+"/api/v1/app", `{"name":"Acme Ltd","uid":"acme"}`)
		if _, err := client.post(args[1]+"/api/v1/app/acme/endpoint", `{"url":"`+args[2]+`"}`); err != nil {
			log.Fatal(errors.Join(appErr, err))
		}
		publish(args[1]+"/api/v1/app/acme/msg", `{"eventType":"load","payload":{}}`)
	case len(args) == 1 && args[0] == "kill":
		if err := kill(); err != nil {
			log.Fatal(err)
		}
		return
	default:
		log.Fatal("usage: peer receive | publish URL | send URL TO | kill")
	}
	log.Fatal(http.ListenAndServe(":8080", nil))
}

func receive() {
	var mu sync.Mutex
	counts := map[string]int{}
	http.HandleFunc("POST /", func(_ http.ResponseWriter, req *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		counts[req.Header.Get("Webhook-Id")]++
	})
	http.HandleFunc("GET /counts", func(w http.ResponseWriter, _ *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		_ = json.NewEncoder(w).Encode(counts)
	})
}

func publish(url, body string) {
	const connections, mostEach = 8, 1000
	var mu sync.Mutex
	var tally struct{ Accepted, Errors []string }
	var stopped atomic.Bool
	var running sync.WaitGroup
	for range connections {
		var client keptConnection
		running.Go(func() {
			for i := 0; i < mostEach && !stopped.Load(); i++ {
				id, err := client.post(url, body)
				mu.Lock()
				if err != nil {
					tally.Errors = append(tally.Errors, err.Error())
				} else {
					tally.Accepted = append(tally.Accepted, id)
				}
				mu.Unlock()
				time.Sleep(250 * time.Millisecond)
			}
		})
	}
	http.HandleFunc("GET /stop", func(w http.ResponseWriter, _ *http.Request) {
		stopped.Store(true)
		running.Wait()
		_ = json.NewEncoder(w).Encode(tally)
	})
}

// A keptConnection is used again until an answer says otherwise, as in many HTTP clients. net/http's would
// notice a connection that has been closed, and hide it.
type keptConnection struct {
	conn    net.Conn
	answers *bufio.Reader
}

// post returns the id in the answer.
func (k *keptConnection) post(url, body string) (string, error) {
	token, err := os.ReadFile(webhook.DefaultTokenFile)
	if err != nil {
		return "", err
	}
	req, err := http.NewRequest(http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + string(token)}}
	if k.conn == nil {
		if k.conn, err = net.DialTimeout("tcp", req.URL.Host, 10*time.Second); err != nil {
			return "", err
		}
		k.answers = bufio.NewReader(k.conn)
	}
	var answer made
	keep, err := k.exchange(req, &answer)
	if !keep {
		_ = k.conn.Close()
		k.conn = nil
	}
	return answer.ID, err
}

type made struct{ ID string }

func (k *keptConnection) exchange(req *http.Request, answer *made) (keep bool, err error) {
	if err := errors.Join(k.conn.SetDeadline(time.Now().Add(30*time.Second)), req.Write(k.conn)); err != nil {
		return false, err
	}
	resp, err := http.ReadResponse(k.answers, req)
	if err != nil {
		return false, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode/100 != 2 {
		return !resp.Close, fmt.Errorf("%d: %s", resp.StatusCode, body)
	}
	return err == nil && !resp.Close, errors.Join(err, json.Unmarshal(body, answer))
}

func kill() error {
	commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range commands {
		if command, _ := os.ReadFile(path); strings.HasPrefix(string(command), "/manager\x00") {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			process, err := os.FindProcess(pid)
			if err != nil {
				return err
			}
			return process.Kill()
		}
	}
	return errors.New("no manager runs in this Pod")
}
