//! Whether interfaces can carry packets, from the kernel's link notifications (rtnetlink(7)).

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, recv, socket,
};

use super::Interface;
use crate::daemon::host::{NLMSG_HEADER, messages};
use crate::daemon::sys;

const IFINFOMSG: usize = 16;
const WORKING: u32 = (libc::IFF_UP | libc::IFF_RUNNING) as u32;
/// The most reads per poll, so that a storm of notifications leaves time for BFD.
const MAX_READS_PER_POLL: usize = 64;

pub struct Carrier {
    socket: OwnedFd,
    buffer: Vec<u8>,
}

/// Notifications were lost, so every interface has to be asked again.
pub struct Overrun;

impl Carrier {
    pub fn open() -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket = socket(
            AddressFamily::Netlink,
            SockType::Raw,
            flags,
            SockProtocol::NetlinkRoute,
        )?;
        bind(
            socket.as_raw_fd(),
            &NetlinkAddr::new(0, libc::RTMGRP_LINK as u32),
        )?;
        let buffer = vec![0; 32 << 10];
        Ok(Self { socket, buffer })
    }

    /// The state now. An interface that is gone has no carrier.
    pub(super) fn is_present(&self, Interface { name, index }: &Interface) -> bool {
        let flags = sys::interface_flags(&self.socket, name);
        index.is_some() && flags.is_ok_and(|flags| flags & WORKING == WORKING)
    }

    /// Reports the index and state in each notification that is waiting.
    pub fn read(&mut self, mut report: impl FnMut(u32, bool)) -> Result<(), Overrun> {
        let fd = self.socket.as_raw_fd();
        let mut outcome = Ok(());
        let mut reads = 0;
        // After an overrun all that is queued is stale, and must not be read later.
        while reads < MAX_READS_PER_POLL || outcome.is_err() {
            match recv(fd, &mut self.buffer, MsgFlags::empty()) {
                Ok(len) => messages(&self.buffer[..len])
                    .filter_map(link)
                    .for_each(|(index, is_present)| report(index, is_present)),
                Err(Errno::ENOBUFS) => outcome = Err(Overrun),
                Err(_) => break,
            }
            reads += 1;
        }
        outcome
    }
}

impl AsFd for Carrier {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn link(message: &[u8]) -> Option<(u32, bool)> {
    let (&[_, _, _, _, high, low, ..], body) = message.split_first_chunk::<NLMSG_HEADER>()?;
    let &[family, _, _, _, i, j, k, l, a, b, c, d, ..] = body.first_chunk::<IFINFOMSG>()?;
    // A bridge reports on its ports in the same messages, under its own family.
    if i32::from(family) != libc::AF_UNSPEC {
        return None;
    }
    let index = u32::from_ne_bytes([i, j, k, l]);
    match u16::from_ne_bytes([high, low]) {
        libc::RTM_NEWLINK => Some((index, u32::from_ne_bytes([a, b, c, d]) & WORKING == WORKING)),
        libc::RTM_DELLINK => Some((index, false)),
        _ => None,
    }
}
