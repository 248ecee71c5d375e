//! Making a ring, and the memory that one of each size keeps locked.

use std::io;

use io_uring::{IoUring, Probe, cqueue, opcode, squeue};

use super::buffers;

/// Entries in the completion queue for each in the submission queue.
const COMPLETIONS_PER_SUBMISSION: usize = 8;

/// The entries in a ring's submission queue. A turn that fills the submission or the completion
/// queue only takes one more system call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RingSize(usize);

impl RingSize {
    /// The smallest ring has room for a completion from every receive buffer, and as many others.
    pub const MIN: RingSize = RingSize(2 * buffers::COUNT / COMPLETIONS_PER_SUBMISSION);

    /// Smallest first.
    pub fn all() -> impl Iterator<Item = RingSize> {
        [1, 2, 4, 8].into_iter().map(|times| RingSize(times * RingSize::MIN.0))
    }

    /// What the kernel counts against `ulimit -l`: both queues, and the list of receive buffers.
    pub fn locked_pages(self, page_bytes: usize) -> usize {
        /// The heads and tails, in bytes.
        const HEADER: usize = 512;
        let submissions = self.0 * size_of::<squeue::Entry>();
        let completions = self.0 * COMPLETIONS_PER_SUBMISSION * size_of::<cqueue::Entry>();
        let indexes = self.0 * size_of::<u32>();
        let parts = [submissions, HEADER + completions + indexes, buffers::RING_BYTES];
        parts.iter().map(|bytes| bytes.div_ceil(page_bytes)).sum()
    }
}

/// Fails unless this kernel has, and allows, all that is used here.
pub fn new(size: RingSize) -> io::Result<IoUring> {
    let ring = IoUring::builder()
        .setup_single_issuer()
        .setup_defer_taskrun()
        .setup_taskrun_flag()
        .setup_submit_all()
        .setup_cqsize((size.0 * COMPLETIONS_PER_SUBMISSION) as u32)
        .build(size.0 as u32)?;
    // Zero-copy sendmsg is not used, but it dates the kernel: it came with 6.1.
    let mut probe = Probe::new();
    ring.submitter().register_probe(&mut probe)?;
    let is_recent = probe.is_supported(opcode::SendMsgZc::CODE);
    if is_recent { Ok(ring) } else { Err(io::Error::other("the kernel is too old")) }
}
