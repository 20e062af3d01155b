package integration

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/nats-io/jwt/v2"
	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/outhook/outhook/api/v1alpha1"
)

// natsOperator returns the options of a server that trusts JWTs, and a user's credentials file.
func natsOperator() (*natsserver.Options, string) {
	operator, resolver := must(nkeys.CreateOperator()), &natsserver.MemAccResolver{}
	newAccount := func(limits jwt.JetStreamLimits) nkeys.KeyPair {
		key := must(nkeys.CreateAccount())
		claims := jwt.NewAccountClaims(must(key.PublicKey()))
		claims.Limits.JetStreamLimits = limits
		Expect(resolver.Store(claims.Subject, must(claims.Encode(operator)))).To(Succeed())
		return key
	}
	system, account := newAccount(jwt.JetStreamLimits{}), newAccount(jwt.JetStreamLimits{DiskStorage: -1, Streams: -1, Consumer: -1})
	user := must(nkeys.CreateUser())
	creds := must(jwt.FormatUserConfig(must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account)), must(user.Seed())))
	return &natsserver.Options{TrustedKeys: []string{must(operator.PublicKey())}, AccountResolver: resolver, SystemAccount: must(system.PublicKey())}, string(creds)
}

// advertising is a listener that tells others another address than its own.
type advertising struct {
	net.Listener
	address net.Addr
}

func (l advertising) Addr() net.Addr { return l.address }

var _ = Describe("A broker's login", func() {
	var ca *authority
	var mutual *tls.Config
	var network *fakeNetwork
	BeforeEach(func() {
		ca, network = newAuthority(), new(fakeNetwork)
		cert, key := ca.issue()
		mutual = &tls.Config{
			Certificates: []tls.Certificate{must(tls.X509KeyPair([]byte(cert), []byte(key)))},
			RootCAs:      ca.pool, ClientCAs: ca.pool, ClientAuth: tls.RequireAndVerifyClientCert,
		}
		create(secret("tls", "ca.crt", ca.pem, "tls.crt", cert, "tls.key", key))
		startOperator(withNetwork(network))
	})
	const secure = "tls: {caFrom: {name: tls, key: ca.crt}, clientCertFrom: {name: tls}}"

	// roundTrip sends an event through a broker and back out to a receiver, with the Secret "login".
	roundTrip := func(b testBroker, fields string) {
		GinkgoHelper()
		r := newReceiver()
		subscribed("out", r.URL)
		subscribed("in", "", wanting("none"), toBroker(strings.TrimSuffix(b.destination(), "}")+", "+fields+"}"))
		await(newSource("back", b.source(fields)), isReady())
		d := newDelivery("in", "[1.0]")
		d.Spec.Event.Type, d.Spec.Event.ID = v1alpha1.EventType(namespace), "evt_1"
		create(d)
		Eventually(r.events).Should(ConsistOf(And(HaveField("ID", "evt_1"), withData("[1.0]"))))
	}
	refused := func(b testBroker, fields, reason string) {
		GinkgoHelper()
		src := await(newSource(strings.ToLower(reason), b.source(fields)), notReady(reason))
		Expect(fmt.Sprint(src.Status)).NotTo(ContainSubstring("guess"))
	}

	It("to NATS is a token, over mutual TLS", func() {
		b := startNATS(&natsserver.Options{Authorization: "s3cret", TLSConfig: mutual, TLSVerify: true, TLSTimeout: 10}, nats.Token("s3cret"), nats.Secure(mutual))
		refused(b, "secretRef: {name: login}", "SecretNotFound")
		create(secret("login", "token", "s3cret\n"))
		create(secret("wrong", "token", "a-guess"))
		roundTrip(b, "secretRef: {name: login}, "+secure)
		refused(b, "secretRef: {name: wrong}, "+secure, "BrokerError")
		refused(b, "secretRef: {name: login}", "TLSError")
	})

	DescribeTable("to NATS goes over TLS that starts",
		func(edit func(*natsserver.Options), login ...nats.Option) {
			options := &natsserver.Options{TLSConfig: mutual, TLSVerify: true, TLSTimeout: 10}
			edit(options)
			roundTrip(startNATS(options, append(login, nats.Secure(mutual))...), secure)
		},
		Entry("before the greeting", func(o *natsserver.Options) { o.TLSHandshakeFirst = true }, nats.TLSHandshakeFirst()),
		Entry("before or after it", func(o *natsserver.Options) {
			o.TLSHandshakeFirst, o.TLSHandshakeFirstFallback = true, 50*time.Millisecond
		}),
		Entry("only if the client wants it", func(o *natsserver.Options) { o.AllowNonTLS = true }),
	)

	It("to NATS is never sent in plain text to a server without TLS", func() {
		refused(startNATS(&natsserver.Options{}), "tls: {}", "TLSError")
	})

	It("to NATS is a user and a password", func() {
		create(secret("login", "user", "ada", "password", saved("s3cret")))
		roundTrip(startNATS(&natsserver.Options{Username: "ada", Password: "s3cret"}, nats.UserInfo("ada", "s3cret")), "secretRef: {name: login}")
	})

	It("to NATS is a credentials file", func() {
		options, creds := natsOperator()
		create(secret("login", "creds", saved(creds)))
		create(secret("wrong", "creds", "a-guess"))
		b := startNATS(options, nats.UserCredentialBytes([]byte(creds)))
		roundTrip(b, "secretRef: {name: login}")
		refused(b, "secretRef: {name: wrong}", "InvalidSecret")
	})

	DescribeTable("to Kafka is SASL, over mutual TLS",
		func(mechanism string) {
			b := startKafka(kfake.TLS(mutual), kfake.EnableSASL(), kfake.Superuser(mechanism, "ada", "s3cret"))
			create(secret("login", "user", "ada", "password", "s3cret\n"))
			create(secret("wrong", "user", "ada", "password", "a-guess"))
			roundTrip(b, "sasl: {mechanism: "+mechanism+", secretRef: {name: login}}, "+secure)
			refused(b, "tls: {}", "TLSError")
			src := await(newSource("wrong", b.source("sasl: {mechanism: "+mechanism+", secretRef: {name: wrong}}, "+secure)),
				Or(notReady("BrokerError"), notReady("ConnectionError")))
			Expect(fmt.Sprint(src.Status)).NotTo(ContainSubstring("guess"))
		},
		EntryDescription("%s"), Entry(nil, "PLAIN"), Entry(nil, "SCRAM-SHA-256"), Entry(nil, "SCRAM-SHA-512"),
	)

	DescribeTable("survives a server that says",
		func(nonsense string) {
			listener := must(net.Listen("tcp", "127.0.0.1:0"))
			DeferCleanup(listener.Close)
			go func() {
				for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
					fmt.Fprint(conn, "INFO {\"max_payload\":1000000,\"headers\":true}\r\n")
					_, _ = bufio.NewReader(conn).ReadString('}')
					fmt.Fprint(conn, "PONG\r\n")
					_, _ = bufio.NewReader(conn).ReadString('$')
					fmt.Fprint(conn, nonsense)
					_, _ = io.Copy(io.Discard, conn)
				}
			}()
			await(newSource("odd", fmt.Sprintf("nats: {servers: ['nats://%s'], stream: A}", listener.Addr())), notReady("ConnectionError"))
		},
		Entry("that an enormous message follows", "MSG a 1 999999999999999999\r\nx"),
		Entry("a line without end", "MSG "+strings.Repeat("a", 1<<20)),
	)

	It("goes to no address that Kafka advertises and the guard does not allow", func() {
		b := startKafka(kfake.ListenFn(func(network, address string) (net.Listener, error) {
			listener, err := net.Listen(network, address)
			return advertising{listener, &net.TCPAddr{IP: net.IPv4(10, 0, 0, 1), Port: 9092}}, err
		}))
		subscribed("billing", "", toBroker(b.destination()), timeout("2s"))
		d := newDelivery("billing", "1")
		d.Spec.Event.Type = v1alpha1.EventType(namespace)
		await(create(d), inPhase("Retrying"), notReady("DestinationBlocked"))
		refused(b, "", "DestinationBlocked")
		Expect(network.dials()).To(HaveEach(netip.MustParseAddr("127.0.0.1")))
	})
})
