package localcluster

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"k8s.io/client-go/tools/clientcmd"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
	"k8s.io/client-go/util/keyutil"

	"github.com/duopool/duopool/hack/proc"
)

// These are the cluster's users, each with a random token.
const (
	Admin = "admin"
	// Controller has only the rights in config/rbac and those of leader election.
	Controller = "duopool-controller"
)

// These files are in the cluster's folder. All servers share one self-signed certificate, which the API server also
// presents as a client to etcd and the nodes. Only the folder's owner can read the key.
const (
	CertFile = "cluster.crt"
	KeyFile  = "cluster.key"
)

func (c *Cluster) writeCredentials(context.Context) error {
	c.opts.APIAddress = cmp.Or(c.opts.APIAddress, proc.FreeAddress())
	host, _, err := net.SplitHostPort(c.opts.APIAddress)
	if err != nil {
		return err
	}
	c.tokens = map[string]string{Admin: rand.Text(), Controller: rand.Text()}
	tokens := fmt.Sprintf("%s,%s,1,system:masters\n%s,%s,2\n", c.tokens[Admin], Admin, c.tokens[Controller], Controller)
	if err := errors.Join(c.writeFile("tokens.csv", []byte(tokens)), c.writeCertificate(net.ParseIP(host))); err != nil {
		return err
	}
	if c.Kubeconfig, err = c.KubeconfigFor(Admin, ""); err != nil {
		return err
	}
	if c.Config, err = clientcmd.BuildConfigFromFlags("", c.Kubeconfig); err != nil {
		return err
	}
	c.Config.QPS = -1
	return c.createClients()
}

func (c *Cluster) writeCertificate(apiServer net.IP) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "duopool-local"},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
		IsCA: true, BasicConstraintsValid: true,
		KeyUsage:    x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), apiServer},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	keyPEM, err := keyutil.MarshalPrivateKeyToPEM(key)
	return errors.Join(err, c.writeFile(KeyFile, keyPEM), c.writeFile(CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
}

// KubeconfigFor writes a kubeconfig for a user and returns its path. server is the address of a
// proxy that serves with the cluster's certificate, or empty for the API server itself.
func (c *Cluster) KubeconfigFor(user, server string) (string, error) {
	const name = "duopool-local"
	server = cmp.Or(server, c.opts.APIAddress)
	path := c.FilePath(user + "-" + rand.Text()[:6] + ".kubeconfig")
	return path, clientcmd.WriteToFile(clientcmdapi.Config{
		Clusters:       map[string]*clientcmdapi.Cluster{name: {Server: "https://" + server, CertificateAuthority: c.FilePath(CertFile)}},
		AuthInfos:      map[string]*clientcmdapi.AuthInfo{user: {Token: c.tokens[user]}},
		Contexts:       map[string]*clientcmdapi.Context{name: {Cluster: name, AuthInfo: user}},
		CurrentContext: name,
	}, path)
}

func (c *Cluster) writeFile(name string, content []byte) error {
	return os.WriteFile(c.FilePath(name), content, 0o600)
}
