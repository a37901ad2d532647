//! Accepting connections, so that no client can hold up the daemon or use up its descriptors.

use std::io;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

const MAX_CLIENTS: usize = 16;

/// Runs what `accept` yields for each client, until it is dropped.
pub async fn clients<C>(time_limit: Duration, accept: impl AsyncFn() -> io::Result<C>)
where
    C: Future<Output = io::Result<()>> + Send + 'static,
{
    let mut clients = JoinSet::new();
    loop {
        while clients.try_join_next().is_some() {}
        if clients.len() == MAX_CLIENTS {
            clients.join_next().await;
        }
        match accept().await {
            Ok(client) => _ = clients.spawn(timeout(time_limit, client)),
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
