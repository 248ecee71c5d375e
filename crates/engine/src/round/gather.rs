//! Puts the replies of a round's batches back together, in the order they were asked for.

use darter_commands::spec::{Gather, Reach};
use darter_resp::Reply;

use super::{Answer, Round};
use crate::execution::Op;

impl Round {
    #[inline]
    pub(super) fn op(&self, answer: Answer) -> Op {
        self.batch(answer.shard).ops[answer.index as usize]
    }

    /// Groups the answers that are parts of one step.
    #[inline]
    pub(super) fn by_step<'a>(
        &'a self,
        answers: &'a [Answer],
    ) -> impl Iterator<Item = &'a [Answer]> {
        answers.chunk_by(|_, next| self.op(*next).part > 1)
    }

    /// Writes the reply of one step.
    #[inline]
    pub(super) fn gather(&self, answers: &[Answer], output: &mut Reply) {
        let [answer] = answers else { return self.gather_parts(answers, output) };
        let batch = self.batch(answer.shard);
        output.append_range(&batch.replies, batch.outcome(answer.index).0);
    }

    fn gather_parts(&self, answers: &[Answer], output: &mut Reply) {
        const ARRAY_OF_ONE: usize = b"*1\r\n".len();
        let replies = answers.iter().map(|answer| {
            let batch = self.batch(answer.shard);
            (&batch.replies, batch.outcome(answer.index).0)
        });
        let step = self.plan.step(self.op(answers[0])).0;
        match step.row.spec.reach {
            Reach::EachKey(Gather::Array) => {
                output.array(answers.len());
                for (replies, range) in replies {
                    output.append_range(replies, range.start.plus(ARRAY_OF_ONE)..range.end);
                }
            }
            Reach::EachKey(Gather::Sum) => {
                let ones =
                    replies.filter(|(replies, range)| replies.peek(range.clone()) == b":1\r\n");
                output.count(ones.count());
            }
            Reach::EachShard(scatter) => {
                let mut all = Reply::default();
                replies.for_each(|(replies, range)| all.append_range(replies, range));
                (scatter.merge)(self.plan.request(step), &all.contiguous(), output);
            }
            _ => output.ok(),
        }
    }
}
