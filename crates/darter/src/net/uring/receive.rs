//! Reading under io_uring.
//!
//! A multishot receive takes all that a socket has, so a fast sender would take every buffer of every
//! turn, and a long value would be copied out of them piece by piece. A [`Bulk`](backend::Bulk) sender is
//! therefore polled instead, and read by plain system calls straight into its connection's input.

use std::os::fd::AsRawFd;

use darter_connection::Token;
use io_uring::types::Fd;
use io_uring::{cqueue, opcode, squeue};

use super::{Op, Uring, buffers};
use crate::net::backend::{self, BULK_BYTES, Event, Outcome};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    Multishot,
    /// The multishot receive has been asked to end, and may still complete.
    Cancelling,
    /// The link is in [`Uring::readable`].
    Listed,
    /// It will be listed when its poll completes.
    Polled,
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
    /// Returns whether that makes the link a bulk sender.
    #[inline]
    fn add(&mut self, turn: u32, bytes: usize) -> bool {
        let before = if self.turn == turn { self.bytes } else { 0 };
        *self = Burst { turn, bytes: before + bytes };
        self.bytes >= BULK_BYTES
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

    fn start_poll(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        link.reading = Reading::Polled;
        let entry = opcode::PollAdd::new(Fd(link.socket.as_raw_fd()), libc::POLLIN as u32).build();
        // SAFETY: it points to nothing.
        unsafe { self.push(Op::Readable, token.0, entry) }
    }

    pub(super) fn list_as_readable(&mut self, token: Token) {
        self.links[token.0 as usize].reading = Reading::Listed;
        self.readable.push(token);
    }

    pub(super) fn unlist(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        if link.reading == Reading::Listed {
            link.reading = Reading::Stopped;
            self.readable.retain(|other| *other != token);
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
        let is_bulk = link.burst.add(self.turn, len);
        if is_bulk {
            link.bulk.note_read(BULK_BYTES);
        }
        if cqueue::more(flags) {
            if is_bulk {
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
        } else if was_cancelled || is_bulk {
            self.start_poll(token);
        } else {
            if result == -libc::ENOBUFS {
                self.buffers.add_one();
            }
            self.start_multishot(token);
        }
    }

    pub(super) fn on_readable(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        link.reading = Reading::Stopped;
        if link.is_closed {
            self.free_if_done(token);
        } else if !link.is_paused {
            self.list_as_readable(token);
        }
    }

    /// Reads each listed link's share of this turn.
    pub(super) fn read_directly(&mut self, report: &mut impl FnMut(Event)) {
        for index in 0..self.readable.len() {
            let token = self.readable[index];
            let link = &mut self.links[token.0 as usize];
            self.has_moved_bulk = true;
            match backend::read_directly(&link.socket, token, &mut link.bulk, report) {
                Outcome::Filled => {}
                Outcome::Ended => link.reading = Reading::Ended,
                Outcome::Drained if link.bulk.is_on() => self.start_poll(token),
                Outcome::Drained => self.start_multishot(token),
            }
        }
        self.readable.retain(|token| self.links[token.0 as usize].reading == Reading::Listed);
    }
}
