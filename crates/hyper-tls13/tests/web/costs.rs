//! What one request and its response cost under hyper.

use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Full};
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tls13_testkit::transport::{Direction, tap};
use tls13_testkit::{bounded, ours};

#[tokio::test]
async fn a_response_takes_one_read_one_write_and_as_few_records_as_hold_it() {
    const REQUESTS: usize = 20;
    for (body_len, records) in [(64, 1), (16_000, 1), (40_000, 3)] {
        let ((connector, acceptor), body) = (ours::defaults(), Bytes::from(vec![b'x'; body_len]));
        let (near, far) = tokio::io::duplex(1 << 20);
        let ((near, _), (far, wire)) = (tap(near), tap(far));
        let far = tokio_tls13::Transport::new(far);
        let (mut client, mut server) = ours::connect_over(&connector, &acceptor, (near, far)).await;
        ours::round_trip(&mut client, &mut server, 1).await;
        let (before, records_before) = (wire.counts(), wire.records(Direction::Write).len());
        bounded(async {
            let respond = move |_| {
                std::future::ready(Ok::<_, Infallible>(Response::new(Full::new(body.clone()))))
            };
            let server = tokio_tls13::Connection::new(server, ([127, 0, 0, 1], 1).into());
            tokio::spawn(hyper_tls13::Server::new().serve_connection(
                server,
                service_fn(respond),
                std::future::pending(),
            ));
            let (mut client, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(client)).await.unwrap();
            tokio::spawn(connection);
            for _ in 0..REQUESTS {
                let request =
                    Request::get("/").header("host", "localhost").body(Empty::<Bytes>::new());
                client.ready().await.unwrap();
                let response = client.send_request(request.unwrap()).await.unwrap();
                assert_eq!(response.collect().await.unwrap().to_bytes().len(), body_len);
            }
            let after = wire.counts();
            assert_eq!([after.reads - before.reads, after.writes - before.writes], [REQUESTS; 2]);
            assert_eq!(wire.records(Direction::Write).len() - records_before, records * REQUESTS);
            assert!(after.polls - before.polls <= 5 * REQUESTS + 1);
        })
        .await;
    }
}
