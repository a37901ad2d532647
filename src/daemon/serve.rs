//! Accepting connections, so that no client can hold up the daemon or use up its descriptors.
//!
//! When there are too many, the one that has been silent for longest makes room for the next.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::task::{AbortHandle, JoinSet, yield_now};
use tokio::time::{sleep, timeout};

const MAX_CLIENTS: usize = 64;
/// For `listen`. A burst of connections waits there while the ones before it are looked at.
pub const BACKLOG: u16 = 1024;

/// Whether the daemon is working for a client, and not waiting for it to write or to read.
#[derive(Clone, Default)]
pub struct Busy(Arc<AtomicBool>);

impl Busy {
    pub async fn during<T>(&self, work: impl Future<Output = T>) -> T {
        self.0.store(true, Relaxed);
        let outcome = work.await;
        self.0.store(false, Relaxed);
        outcome
    }
}

/// Runs what `accept` yields for each client, until it is dropped.
pub async fn clients<C>(time_limit: Duration, accept: impl AsyncFn(Busy) -> io::Result<C>)
where
    C: Future<Output = io::Result<()>> + Send + 'static,
{
    let mut tasks = JoinSet::new();
    // The oldest first.
    let mut clients = VecDeque::<(AbortHandle, Busy)>::new();
    loop {
        let busy = Busy::default();
        match accept(busy.clone()).await {
            Ok(client) => clients.push_back((tasks.spawn(timeout(time_limit, client)), busy)),
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
        // A request that is already there is read before its client can be taken for silent.
        yield_now().await;
        loop {
            while tasks.try_join_next().is_some() {}
            clients.retain(|(task, _)| !task.is_finished());
            if clients.len() <= MAX_CLIENTS {
                break;
            }
            let mut earlier = clients.iter().take(MAX_CLIENTS);
            if let Some((task, _)) = earlier.find(|(_, busy)| !busy.0.load(Relaxed)) {
                task.abort();
            }
            tasks.join_next().await;
        }
    }
}
