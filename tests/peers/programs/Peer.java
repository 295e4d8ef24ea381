import java.io.BufferedReader;
import java.io.File;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.net.InetAddress;
import java.net.Socket;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import javax.net.ssl.*;

/**
 * A JSSE client or echo server on loopback: {@code Peer client PORT} or {@code Peer server 0}.
 *
 * <p>The client sends its standard input and prints what it receives. Either role updates its keys
 * in place of sending the line "rekey", and closes in place of sending "close".
 */
public class Peer {
    private static final InetAddress LOOPBACK = InetAddress.getLoopbackAddress();
    private static volatile SSLSocket current;

    public static void main(String[] args) throws Exception {
        int port = Integer.parseInt(args[1]);
        if (args[0].equals("server")) {
            serve(context(), port);
        } else {
            connect(context(), port);
        }
    }

    private static SSLContext context() throws Exception {
        KeyStore roots = KeyStore.getInstance("PKCS12");
        roots.load(null, null);
        try (InputStream root = new FileInputStream(System.getProperty("root"))) {
            roots.setCertificateEntry("root", CertificateFactory.getInstance("X.509").generateCertificate(root));
        }
        TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(roots);

        char[] password = "secret".toCharArray();
        String own = System.getProperty("own");
        KeyManagerFactory keys = KeyManagerFactory.getInstance("SunX509");
        keys.init(own == null ? null : KeyStore.getInstance(new File(own), password), password);

        SSLContext context = SSLContext.getInstance("TLSv1.3");
        context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
        return context;
    }

    private static void serve(SSLContext context, int port) throws IOException {
        SSLServerSocket listener = (SSLServerSocket) context.getServerSocketFactory().createServerSocket(port, 8, LOOPBACK);
        listener.setNeedClientAuth(Boolean.getBoolean("requireCertificate"));
        System.out.println("listening " + listener.getLocalPort());
        while (true) {
            try (SSLSocket socket = (SSLSocket) listener.accept()) {
                current = socket;
                handshake(socket);
                sendLines(socket.getInputStream());
                System.out.println("closed");
            } catch (IOException error) {
                System.out.println("failed " + error);
            }
        }
    }

    private static void connect(SSLContext context, int port) throws IOException {
        Thread input = new Thread(() -> {
            try {
                sendLines(System.in);
                current.close();
            } catch (IOException error) {
                System.out.println("failed " + error);
            }
        });
        input.setDaemon(true);
        for (int index = 0; index < Integer.getInteger("connections", 1); index++) {
            Socket tcp = new Socket(LOOPBACK, port);
            try (SSLSocket socket = (SSLSocket) context.getSocketFactory().createSocket(tcp, "localhost", port, true)) {
                current = socket;
                handshake(socket);
                if (index == 0) {
                    input.start();
                }
                socket.getInputStream().transferTo(System.out);
                System.out.println("closed");
            }
        }
    }

    private static void handshake(SSLSocket socket) throws IOException {
        SSLParameters parameters = socket.getSSLParameters();
        parameters.setProtocols(new String[] {"TLSv1.3"});
        parameters.setApplicationProtocols(new String[] {"http/1.1"});
        if (socket.getUseClientMode()) {
            parameters.setServerNames(java.util.List.of(new SNIHostName("localhost")));
            parameters.setEndpointIdentificationAlgorithm("HTTPS");
        }
        socket.setSSLParameters(parameters);
        socket.setTcpNoDelay(true);
        socket.startHandshake();

        ExtendedSSLSession session = (ExtendedSSLSession) socket.getSession();
        System.out.println("suite " + session.getCipherSuite());
        if (socket.getUseClientMode() || socket.getNeedClientAuth()) {
            System.out.println("peer " + session.getPeerPrincipal());
        }
        for (byte[] response : session.getStatusResponses()) {
            System.out.println("stapled " + response.length + " bytes");
        }
    }

    private static void sendLines(InputStream source) throws IOException {
        BufferedReader lines = new BufferedReader(new InputStreamReader(source));
        for (String line; (line = lines.readLine()) != null && !line.equals("close"); ) {
            if (line.equals("rekey")) {
                // On an established TLS 1.3 connection, this sends a KeyUpdate.
                current.startHandshake();
                System.out.println("rekeyed");
            } else {
                current.getOutputStream().write((line + "\n").getBytes());
            }
        }
    }
}
