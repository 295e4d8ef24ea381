//! `tls13-redis` over TLS, Sentinel and Cluster.

use std::panic::{RefUnwindSafe, UnwindSafe};

use tls13_redis::{RedisStore, RedisStoreBuilder};
use tokio_tls13::TlsConnector;

methods! {
    RedisStore => {
        fn sentinel(
            sentinels: impl IntoIterator<Item = impl Into<String>>,
            primary: impl Into<String>
        ) -> RedisStoreBuilder;
        fn cluster(nodes: impl IntoIterator<Item = impl Into<String>>) -> RedisStoreBuilder;
        fn problem(&self) -> Option<String>;
    }
    RedisStoreBuilder => {
        fn tls(self, connector: TlsConnector) -> Self;
        fn tls_server_name(self, name: impl Into<String>) -> Self;
    }
}

implements! {
    RedisStoreBuilder => impl UnwindSafe + RefUnwindSafe;
}
