//! Asks the kernel about a socket that another thread owns.

#![allow(unsafe_code)]

use std::os::fd::RawFd;

/// Whether the other end has closed or reset the connection, or the descriptor is closed.
pub fn has_hung_up(descriptor: RawFd) -> bool {
    let mut socket = libc::pollfd { fd: descriptor, events: libc::POLLRDHUP, revents: 0 };
    // SAFETY: the kernel writes only to `socket`, and polling changes nothing about a descriptor,
    // whoever owns it by now.
    unsafe { libc::poll(&raw mut socket, 1, 0) > 0 }
}
