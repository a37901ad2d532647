//! What the kernel drops before the packet thread reads it, because a queue is full.

use std::fs;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Weak};

use super::data_plane::{DataPlane, Role};
use super::sys;

/// The column of transmit drops in `/proc/net/dev`. What the host sends to a TUN device is its input.
const TX_DROPPED: usize = 11;

/// The last reading of each descriptor. The kernel's counts start again with each new socket.
#[derive(Default)]
pub struct KernelDrops(Vec<(Weak<OwnedFd>, u32)>);

impl KernelDrops {
    /// The drops since the last call.
    pub fn take(&mut self, data_plane: &DataPlane) -> usize {
        let before = std::mem::take(&mut self.0);
        let mut total = 0;
        for rx_socket in &data_plane.rx_sockets {
            let fd = Arc::downgrade(&rx_socket.fd);
            let last = before.iter().find(|(old, _)| old.ptr_eq(&fd));
            let last = last.map(|&(_, count)| count);
            let (now, last) = match (&rx_socket.role, &data_plane.config().tun) {
                // The device may be older than the daemon.
                (Role::Tun, Some(tun)) => (device_drops(&tun.name), last),
                _ => (sys::socket_drops(&rx_socket.fd).ok(), last.or(Some(0))),
            };
            if let Some(now) = now {
                total += now.wrapping_sub(last.unwrap_or(now)) as usize;
            }
            self.0.extend(now.or(last).map(|count| (fd, count)));
        }
        total
    }
}

fn device_drops(name: &str) -> Option<u32> {
    let table = fs::read_to_string("/proc/self/net/dev").ok()?;
    let mut rows = table.lines();
    let row = rows.find_map(|row| row.trim_start().strip_prefix(name)?.strip_prefix(':'))?;
    let count: u64 = row.split_whitespace().nth(TX_DROPPED)?.parse().ok()?;
    Some(count as u32)
}
