//! Reading under io_uring.
//!
//! A multishot receive takes all that a socket has, and so a fast sender would take every buffer of
//! every turn. One that exceeds its share is read by plain system calls instead, a share each turn,
//! until its socket is empty.

use std::os::fd::AsRawFd;

use darter_connection::Token;
use io_uring::types::Fd;
use io_uring::{cqueue, opcode, squeue};

use super::{Op, Uring, buffers};
use crate::net::backend::{self, Event, READ_SIZE};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    Multishot,
    /// The multishot receive has been asked to end, and may still complete.
    Cancelling,
    /// The link is in [`Uring::bulk`].
    Bulk,
    /// It is paused or closed.
    Stopped,
    Ended,
}

/// The bytes that a link received in the last turn in which it received any.
#[derive(Default)]
pub struct Burst {
    turn: u32,
    bytes: usize,
}

impl Burst {
    /// Returns whether the link has had its share of this turn.
    #[inline]
    fn add(&mut self, turn: u32, bytes: usize) -> bool {
        let before = if self.turn == turn { self.bytes } else { 0 };
        *self = Burst { turn, bytes: before + bytes };
        self.bytes >= READ_SIZE
    }
}

impl Uring {
    pub(super) fn start_multishot(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        link.reading = Reading::Multishot;
        let entry = opcode::RecvMulti::new(Fd(link.socket.as_raw_fd()), buffers::GROUP).build();
        // SAFETY: it writes only to the provided buffers, which are never freed.
        unsafe { self.push(Op::Receive, token.0, entry) }
    }

    pub(super) fn start_bulk(&mut self, token: Token) {
        self.links[token.0 as usize].reading = Reading::Bulk;
        self.bulk.push(token);
    }

    pub(super) fn stop_bulk(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        if link.reading == Reading::Bulk {
            link.reading = Reading::Stopped;
            self.bulk.retain(|other| *other != token);
        }
    }

    /// If the receive ends by itself first, the cancellation finds nothing: it is submitted before
    /// the next receive.
    pub(super) fn cancel_multishot(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        if link.reading == Reading::Multishot {
            link.reading = Reading::Cancelling;
            let entry = opcode::AsyncCancel::new(Op::Receive.user_data(token.0)).build();
            // SAFETY: it points to nothing.
            unsafe { self.push(Op::Cancel, token.0, entry.flags(squeue::Flags::SKIP_SUCCESS)) }
        }
    }

    pub(super) fn on_receive(
        &mut self,
        token: Token,
        completion: &cqueue::Entry,
        report: &mut impl FnMut(Event),
    ) {
        let (result, flags) = (completion.result(), completion.flags());
        let link = &mut self.links[token.0 as usize];
        let (is_open, len) = (!link.is_closed, result.max(0) as usize);
        self.active.note(&mut link.last_window);
        if let Some(id) = cqueue::buffer_select(flags) {
            let pass_on = |bytes: &[u8]| {
                if is_open {
                    report(Event::Received(token, bytes));
                }
            };
            // SAFETY: both come from this completion.
            unsafe { self.buffers.consume(id, len, pass_on) }
        }
        let has_had_share = link.burst.add(self.turn, len);
        if cqueue::more(flags) {
            if has_had_share {
                self.cancel_multishot(token);
            }
            return;
        }
        let was_cancelled = link.reading == Reading::Cancelling;
        let goes_on = result > 0 || [libc::ENOBUFS, libc::ECANCELED].contains(&-result);
        link.reading = if goes_on { Reading::Stopped } else { Reading::Ended };
        if !is_open {
            self.free_if_done(token);
        } else if !goes_on {
            report(Event::Ended(token));
        } else if link.is_paused {
            // Resuming starts the receive again.
        } else if was_cancelled || has_had_share {
            self.start_bulk(token);
        } else {
            if result == -libc::ENOBUFS {
                self.buffers.add_one();
            }
            self.start_multishot(token);
        }
    }

    /// Reads each bulk sender's share of this turn.
    pub(super) fn read_bulk(&mut self, report: &mut impl FnMut(Event)) {
        if self.bulk.is_empty() {
            return;
        }
        let mut buffer = vec![0; READ_SIZE];
        for token in std::mem::take(&mut self.bulk) {
            let link = &mut self.links[token.0 as usize];
            let Some(event) = backend::read(&link.socket, token, &mut buffer) else {
                self.start_multishot(token);
                continue;
            };
            match event {
                Event::Ended(_) => link.reading = Reading::Ended,
                _ => self.bulk.push(token),
            }
            report(event);
        }
    }
}
