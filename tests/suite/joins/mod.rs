//! The state machines of joins, on simulated time, and their packets.

mod packets;
mod querier;
mod signalling;

use std::net::IpAddr;

use bierguard::codecs::join::Filter;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// Source `n` is 192.0.2.n.
fn sources<T: FromIterator<IpAddr>>(numbers: &[u8]) -> T {
    numbers.iter().map(|&n| [192, 0, 2, n].into()).collect()
}

fn filter(exclude: bool, numbers: &[u8]) -> Filter {
    let sources = sources(numbers);
    Filter { exclude, sources }
}

fn random_filter(random: &mut fastrand::Rng) -> Filter {
    let numbers = Vec::from_iter((1..=3).filter(|_| random.u8(..3) == 0));
    filter(random.bool(), &numbers)
}
