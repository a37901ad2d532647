//! Readiness and the watchdog, for a service manager (sd_notify(3)). No message waits for its reader.

use std::env;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

/// Sends a state such as `READY=1`, if a service manager has asked for them.
pub fn notify(state: &str) {
    let Some(name) = env::var_os("NOTIFY_SOCKET") else {
        return;
    };
    let send = || -> io::Result<usize> {
        let address = match name.as_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
            _ => SocketAddr::from_pathname(&name)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to_addr(state.as_bytes(), &address)
    };
    if let Err(error) = send() {
        tracing::warn!("cannot tell the service manager {state}: {error}");
    }
}

/// Feeds the watchdog, if there is one, each time that `is_healthy` comes back true.
pub async fn feed_watchdog(is_healthy: impl AsyncFn() -> bool) {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
    let Some(timeout @ 1..) = number("WATCHDOG_USEC").filter(|_| is_ours) else {
        return;
    };
    while is_healthy().await {
        notify("WATCHDOG=1");
        tokio::time::sleep(Duration::from_micros(timeout / 4)).await;
    }
}
