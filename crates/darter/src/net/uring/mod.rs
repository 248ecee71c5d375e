//! Sockets under io_uring: multishot receive, and one system call a turn.
//!
//! A send is first tried without waiting and without a completion, so a turn that submits its
//! replies can sleep in the same call. Only one that does not fit the socket's buffer comes back,
//! and is then finished the ordinary way. All of this needs Linux 6.1.

#![allow(unsafe_code)]

mod active;
mod buffers;
mod receive;
mod ring;
mod wait;

use std::net::Shutdown;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;
use std::{io, mem};

use darter_connection::Token;
use darter_resp::Reply;
use io_uring::types::Fd;
use io_uring::{IoUring, cqueue, opcode, squeue};
use slab::Slab;
use socket2::Socket;

use super::backend::{BULK_BYTES, Backend, Bulk, Event, Outgoing};
use active::{ActiveConnections, Window};
use buffers::Buffers;
use receive::{Burst, Reading};
pub use ring::RingSize;
use wait::{Expectation, Waiter, expect_progress};

/// A core spins only for this many connections or fewer. More of them keep it busy in turn, and none
/// waits the longer for a wake-up.
const MAX_SPUN_FOR: usize = 4;
/// The longest quick send, in bytes. For a longer one the cost of a completion is negligible.
const MAX_QUICK_SEND: usize = 64 << 10;
/// The longest sleep after a quick send, since its success is only reported afterwards.
const QUICK_SEND_REPORT: Duration = Duration::from_millis(100);

/// What a submission is for. It goes in the upper half of its user data, above any token.
#[derive(Clone, Copy)]
enum Op {
    Waker,
    Listeners,
    Receive,
    Readable,
    Cancel,
    QuickSend,
    SlowSend,
}

impl Op {
    const ALL: [Op; 7] = [
        Op::Waker,
        Op::Listeners,
        Op::Receive,
        Op::Readable,
        Op::Cancel,
        Op::QuickSend,
        Op::SlowSend,
    ];

    #[inline]
    fn user_data(self, index: u32) -> u64 {
        (self as u64) << 32 | u64::from(index)
    }
}

/// A connection. After it is closed, it is kept until the kernel has finished with it.
struct Link {
    socket: Socket,
    outgoing: Option<Outgoing>,
    /// What the kernel reads during a slow send.
    message: Option<Box<(libc::msghdr, Vec<libc::iovec>)>>,
    last_window: Window,
    burst: Burst,
    bulk: Bulk,
    reading: Reading,
    is_paused: bool,
    is_closed: bool,
}

pub struct Uring {
    ring: IoUring,
    buffers: Buffers,
    waker: RawFd,
    listeners: RawFd,
    links: Slab<Link>,
    /// The links that the next wait reads by plain system calls.
    readable: Vec<Token>,
    /// The links with a quick send that is not yet known to have succeeded.
    quick: Vec<Token>,
    completions: Vec<cqueue::Entry>,
    active: ActiveConnections,
    waiter: Waiter,
    /// For the next wait.
    expected: Expectation,
    /// Whether a bulk transfer has moved since the last wait. A wake-up is cheap beside one.
    has_moved_bulk: bool,
    /// Counts the waits, and wraps.
    turn: u32,
}

impl Uring {
    pub fn new(waker: BorrowedFd, listeners: BorrowedFd, size: RingSize) -> io::Result<Self> {
        let ring = ring::new(size)?;
        let mut uring = Uring {
            waiter: Waiter::new(&ring)?,
            buffers: Buffers::register(&ring)?,
            ring,
            waker: waker.as_raw_fd(),
            listeners: listeners.as_raw_fd(),
            links: Slab::new(),
            readable: Vec::new(),
            quick: Vec::new(),
            completions: Vec::new(),
            active: ActiveConnections::default(),
            expected: Expectation::None,
            has_moved_bulk: false,
            turn: 0,
        };
        uring.watch_waker();
        // A seccomp filter may allow making a ring and deny using it.
        uring.ring.submit()?;
        Ok(uring)
    }

    /// # Safety
    /// Whatever `entry` points to stays in place until the kernel has finished with it.
    #[inline]
    unsafe fn push(&mut self, op: Op, index: u32, entry: squeue::Entry) {
        let entry = entry.user_data(op.user_data(index));
        // SAFETY: the caller upholds this function's contract.
        while unsafe { self.ring.submission().push(&entry) }.is_err() {
            expect_progress(self.ring.submit());
        }
    }

    fn watch_waker(&mut self) {
        let entry = opcode::PollAdd::new(Fd(self.waker), libc::POLLIN as u32).multi(true).build();
        // SAFETY: it points to nothing.
        unsafe { self.push(Op::Waker, 0, entry) }
    }

    fn send_slowly(&mut self, token: Token) {
        self.has_moved_bulk = true;
        let link = &mut self.links[token.0 as usize];
        let pieces = link.outgoing.iter().flat_map(Outgoing::pieces);
        let mut pieces: Vec<_> = pieces
            .map(|piece| libc::iovec {
                iov_base: piece.as_ptr().cast_mut().cast(),
                iov_len: piece.len(),
            })
            .collect();
        // SAFETY: all zeros is an empty message.
        let mut header: libc::msghdr = unsafe { mem::zeroed() };
        header.msg_iov = pieces.as_mut_ptr();
        header.msg_iovlen = pieces.len() as _;
        let header = &link.message.insert(Box::new((header, pieces))).0;
        let entry = opcode::SendMsg::new(Fd(link.socket.as_raw_fd()), header);
        // SAFETY: the message and the reply are on the heap, and the link keeps both unchanged
        // until the completion.
        unsafe { self.push(Op::SlowSend, token.0, entry.flags(libc::MSG_NOSIGNAL as u32).build()) }
    }

    fn submit(&mut self, timeout: Option<Duration>) {
        let expected = match (mem::take(&mut self.expected), mem::take(&mut self.has_moved_bulk)) {
            (Expectation::Prompt, true) => Expectation::None,
            (expected, _) => expected,
        };
        self.waiter.wait(&mut self.ring, timeout, expected);
        // Quick sends count as done once they are submitted and every completion has been seen.
        loop {
            self.completions.extend(self.ring.completion());
            let queue = self.ring.submission();
            if queue.is_empty() && !queue.cq_overflow() {
                return;
            }
            drop(queue);
            expect_progress(self.ring.submit());
        }
    }

    fn on_send(&mut self, token: Token, result: i32, report: &mut impl FnMut(Event)) {
        let link = &mut self.links[token.0 as usize];
        link.message = None;
        let Some(mut outgoing) = link.outgoing.take() else { return };
        outgoing.sent += result.max(0) as usize;
        if link.is_closed {
            self.free_if_done(token);
        } else if result < 0 && result != -libc::EAGAIN {
            report(outgoing.fail(&link.socket, token));
        } else if outgoing.is_done() {
            report(Event::Sent(token, outgoing.reply));
        } else {
            link.outgoing = Some(outgoing);
            self.send_slowly(token);
            if result > 0 {
                report(Event::SentPart(token));
            }
        }
    }

    fn free_if_done(&mut self, token: Token) {
        let link = &self.links[token.0 as usize];
        if matches!(link.reading, Reading::Stopped | Reading::Ended) && link.outgoing.is_none() {
            self.links.remove(token.0 as usize);
        }
    }
}

impl Backend for Uring {
    fn watch_listeners(&mut self) {
        let entry = opcode::PollAdd::new(Fd(self.listeners), libc::POLLIN as u32).build();
        // SAFETY: it points to nothing.
        unsafe { self.push(Op::Listeners, 0, entry) }
    }

    fn open(&mut self, socket: Socket) -> io::Result<Token> {
        let link = Link {
            socket,
            outgoing: None,
            message: None,
            last_window: Window::default(),
            burst: Burst::default(),
            bulk: Bulk::default(),
            reading: Reading::Stopped,
            is_paused: false,
            is_closed: false,
        };
        let token = Token(self.links.insert(link) as u32);
        self.start_multishot(token);
        Ok(token)
    }

    fn pause(&mut self, token: Token) {
        self.links[token.0 as usize].is_paused = true;
        self.cancel_multishot(token);
        self.unlist(token);
    }

    fn resume(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        link.is_paused = false;
        if link.reading == Reading::Stopped {
            self.list_as_readable(token);
        }
    }

    #[inline]
    fn send(&mut self, token: Token, reply: Reply) {
        let link = &mut self.links[token.0 as usize];
        assert!(link.outgoing.is_none(), "a connection has one send at a time");
        let whole = link.outgoing.insert(Outgoing { reply, sent: 0 }).reply.as_slice();
        let Some(bytes) = whole.filter(|bytes| bytes.len() <= MAX_QUICK_SEND) else {
            return self.send_slowly(token);
        };
        let entry =
            opcode::Send::new(Fd(link.socket.as_raw_fd()), bytes.as_ptr(), bytes.len() as u32)
                .flags(libc::MSG_DONTWAIT | libc::MSG_WAITALL | libc::MSG_NOSIGNAL)
                .build()
                .flags(squeue::Flags::SKIP_SUCCESS);
        self.has_moved_bulk |= bytes.len() >= BULK_BYTES;
        self.quick.push(token);
        // SAFETY: MSG_DONTWAIT makes the kernel finish with the bytes during the submission, and
        // the link keeps them until after that.
        unsafe { self.push(Op::QuickSend, token.0, entry) }
    }

    fn close(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        link.is_closed = true;
        // This ends the receive and any send, and their completions free the link.
        link.socket.shutdown(Shutdown::Both).ok();
        self.unlist(token);
        self.free_if_done(token);
    }

    fn linger(&mut self) {
        if self.ring.params().is_feature_min_timeout() {
            self.expected = Expectation::Many((self.active.size() / 2).max(1));
        }
    }

    fn allow_spin(&mut self) {
        if self.active.size() <= MAX_SPUN_FOR {
            self.expected = Expectation::Prompt;
        }
    }

    fn wait(&mut self, timeout: Option<Duration>, mut report: impl FnMut(Event)) {
        let report_due = (!self.quick.is_empty()).then_some(QUICK_SEND_REPORT);
        let read_due = (!self.readable.is_empty()).then_some(Duration::ZERO);
        let is_drained = self.ring.completion().is_empty() && !self.ring.submission().cq_overflow();
        // SAFETY: the last wait consumed its completions, and there are no others.
        let release_due = is_drained.then(|| unsafe { self.buffers.release_if_due() }).flatten();
        self.submit([timeout, report_due, read_due, release_due].into_iter().flatten().min());
        self.turn = self.turn.wrapping_add(1);
        let mut completions = mem::take(&mut self.completions);
        for completion in completions.drain(..) {
            let (op, index) = (completion.user_data() >> 32, completion.user_data() as u32);
            match Op::ALL[op as usize] {
                Op::Receive => self.on_receive(Token(index), &completion, &mut report),
                Op::Readable => self.on_readable(Token(index)),
                Op::QuickSend | Op::SlowSend => {
                    self.on_send(Token(index), completion.result(), &mut report)
                }
                Op::Listeners => report(Event::Incoming),
                Op::Cancel => {}
                Op::Waker if cqueue::more(completion.flags()) => {}
                Op::Waker => self.watch_waker(),
            }
        }
        self.completions = completions;
        self.buffers.publish();
        self.read_directly(&mut report);
        while let Some(token) = self.quick.pop() {
            let link = self.links.get(token.0 as usize).filter(|link| link.message.is_none());
            if let Some(len) = link.and_then(|link| Some(link.outgoing.as_ref()?.reply.len())) {
                self.on_send(token, len as i32, &mut report);
            }
        }
    }
}
