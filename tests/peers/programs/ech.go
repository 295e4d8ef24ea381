// A peer on Go's crypto/tls for the tests of Encrypted Client Hello.
//
//	go-ech client PORT CA_FILE BASE64_LIST
//	go-ech server CERT_FILE KEY_FILE ECH_KEY_FILE CURVE_ID
package main

import (
	"crypto/ecdh"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// client fetches a page three times, and takes up the retry configurations of a rejection.
func client(port, caFile, list string) {
	config := &tls.Config{
		ServerName:                     "localhost",
		RootCAs:                        x509.NewCertPool(),
		ClientSessionCache:             tls.NewLRUClientSessionCache(4),
		EncryptedClientHelloConfigList: must(base64.StdEncoding.DecodeString(list)),
	}
	config.RootCAs.AppendCertsFromPEM(must(os.ReadFile(caFile)))
	for range 3 {
		conn, err := tls.Dial("tcp", "127.0.0.1:"+port, config)
		var rejection *tls.ECHRejectionError
		if errors.As(err, &rejection) {
			fmt.Println("rejected")
			config.EncryptedClientHelloConfigList = rejection.RetryConfigList
			continue
		}
		must(io.WriteString(must(conn, err), "GET / HTTP/1.0\r\n\r\n"))
		must(io.ReadAll(conn))
		state := conn.ConnectionState()
		fmt.Printf("accepted=%t resumed=%t\n", state.ECHAccepted, state.DidResume)
		conn.Close()
	}
}

// server serves HTTP on one curve. Its ECH key file must hold an X25519 key and one configuration.
func server(certFile, keyFile, echFile, curve string) {
	private, rest := pem.Decode(must(os.ReadFile(echFile)))
	list, _ := pem.Decode(rest)
	listener := must(tls.Listen("tcp", "127.0.0.1:0", &tls.Config{
		Certificates:     []tls.Certificate{must(tls.LoadX509KeyPair(certFile, keyFile))},
		CurvePreferences: []tls.CurveID{tls.CurveID(must(strconv.Atoi(curve)))},
		EncryptedClientHelloKeys: []tls.EncryptedClientHelloKey{{
			Config:      list.Bytes[2:],
			PrivateKey:  must(x509.ParsePKCS8PrivateKey(private.Bytes)).(*ecdh.PrivateKey).Bytes(),
			SendAsRetry: true,
		}},
	}))
	fmt.Println("listening on", listener.Addr())
	panic(http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "accepted=%t name=%s\n", r.TLS.ECHAccepted, r.TLS.ServerName)
	})))
}

func main() {
	if args := os.Args; args[1] == "client" {
		client(args[2], args[3], args[4])
	} else {
		server(args[2], args[3], args[4], args[5])
	}
}
