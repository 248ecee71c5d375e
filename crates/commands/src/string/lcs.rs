//! The longest common subsequence of two strings.

use std::ops::Range;

use super::error::StringError;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[Spec::new("lcs", -3)
    .flags(&[ReadOnly])
    .acl(&[Category::String])
    .keys(&[KeySpec::range(1, 1, 1, &[Ro, Access])])
    .docs(
        "7.0.0",
        "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]",
        "Finds the most bytes that two strings have in the same order.",
    )
    .runs(lcs)];

#[derive(Default)]
struct Options {
    len: bool,
    indexes: bool,
    shortest_run: usize,
    with_run_len: bool,
}

impl Options {
    fn parse(mut args: Args) -> Result<Self> {
        let mut options = Options::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"LEN" => options.len = true,
                b"IDX" => options.indexes = true,
                b"MINMATCHLEN" => options.shortest_run = args.int()?.try_into().unwrap_or(0),
                b"WITHMATCHLEN" => options.with_run_len = true,
                _ => return Err(Error::Syntax),
            }
        }
        if options.len && options.indexes {
            return Err(StringError::LcsLengthAndIndexes.into());
        }
        Ok(options)
    }
}

/// The range, in each string, of one contiguous part of the subsequence.
type Run = [Range<usize>; 2];

fn lcs(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let most_cells = db.max_string_bytes() / size_of::<u32>();
    let strings = db.read_strings(args.split_off(2).unwrap_or_default());
    let Ok(&[a, b]) = strings.as_deref() else { return Err(StringError::LcsOfCollection.into()) };
    let options = Options::parse(args)?;
    if (a.len() + 1).saturating_mul(b.len() + 1) > most_cells {
        return Err(StringError::LcsTooLarge.into());
    }

    let runs = common_runs(a, b);
    let len = runs.iter().map(|[in_a, _]| in_a.len()).sum();
    if options.indexes {
        reply.map(2);
        reply.bulk("matches");
        reply.counted(Reply::array, |reply| {
            let long = runs.iter().filter(|[in_a, _]| in_a.len() >= options.shortest_run);
            long.map(|run| reply_run(reply, run, &options)).count()
        });
        reply.bulk("len");
        reply.count(len);
    } else if options.len {
        reply.count(len);
    } else {
        reply.bulk(runs.into_iter().rev().map(|[in_a, _]| &a[in_a]).collect::<Vec<_>>().concat());
    }
    Ok(())
}

fn reply_run(reply: &mut Reply, run: &Run, options: &Options) {
    reply.array(run.len() + usize::from(options.with_run_len));
    for range in run {
        reply.array(2);
        reply.count(range.start);
        reply.count(range.end - 1);
    }
    if options.with_run_len {
        reply.count(run[0].len());
    }
}

/// The lengths of the longest common subsequences of every two prefixes, at one bit each. In row `i`,
/// bit `j` is clear if `b[..=j]` has more in common with `a[..i]` than `b[..j]` has.
struct Table {
    rows: Vec<u64>,
    words_per_row: usize,
}

impl Table {
    /// Each row follows from the last by one long addition: the bit-parallel method of Allison and Dix.
    fn new(a: &[u8], b: &[u8]) -> Table {
        let words_per_row = b.len().div_ceil(64);
        let mut positions = vec![Vec::new(); 256];
        a.iter().for_each(|byte| positions[usize::from(*byte)].resize(words_per_row, 0_u64));
        for (j, byte) in b.iter().enumerate() {
            if let Some(word) = positions[usize::from(*byte)].get_mut(j / 64) {
                *word |= 1 << (j % 64);
            }
        }
        let mut rows = vec![u64::MAX; (a.len() + 1) * words_per_row];
        for (i, byte) in a.iter().enumerate() {
            let (above, row) = rows[i * words_per_row..].split_at_mut(words_per_row);
            let (matches, mut carry) = (&positions[usize::from(*byte)], false);
            for ((word, above), matches) in row.iter_mut().zip(&*above).zip(matches) {
                let (sum, has_overflowed) = above.carrying_add(above & matches, carry);
                (*word, carry) = (sum | (above & !matches), has_overflowed);
            }
        }
        Table { rows, words_per_row }
    }

    fn grows_at(&self, i: usize, j: usize) -> bool {
        self.rows[i * self.words_per_row + j / 64] >> (j % 64) & 1 == 0
    }
}

/// The runs of a longest common subsequence, last first. Ties are broken as in Redis.
fn common_runs(a: &[u8], b: &[u8]) -> Vec<Run> {
    let table = Table::new(a, b);
    let (mut i, mut j, mut runs) = (a.len(), b.len(), Vec::new());
    while i > 0 && j > 0 {
        let backwards = a[..i].iter().rev().zip(b[..j].iter().rev());
        let len = backwards.take_while(|(from_a, from_b)| from_a == from_b).count();
        if len > 0 {
            runs.push([i - len..i, j - len..j]);
            (i, j) = (i - len, j - len);
        } else if table.grows_at(i, j - 1) {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bits_agree_with_a_table_of_lengths() {
        for seed in 0..30 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let letters = rng.u8(1..20);
            let [a, b] = [rng.usize(..200), rng.usize(..200)]
                .map(|len| Vec::from_iter((0..len).map(|_| rng.u8(..letters))));
            let (table, mut row) = (Table::new(&a, &b), vec![0; b.len() + 1]);
            for (i, from_a) in a.iter().enumerate() {
                let above = row.clone();
                for (j, from_b) in b.iter().enumerate() {
                    row[j + 1] =
                        if from_a == from_b { above[j] + 1 } else { above[j + 1].max(row[j]) };
                    assert_eq!(table.grows_at(i + 1, j), row[j + 1] > row[j], "seed {seed}");
                }
            }
        }
    }
}
