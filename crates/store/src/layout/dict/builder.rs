//! Building a table from many records at once, so that each bucket is written only once.

use std::mem;

use super::{Bucket, Dict, MAX_AVERAGE_WEIGHT, PAGE_BUCKETS, hash, tag, weight};
use crate::layout::{Record, RecordsBuilder};
use crate::shared::SharedVec;

/// Records are gathered up to this weight, which stays in a core's cache. Further ones are put into
/// the table one by one.
const MAX_GATHERED_WEIGHT: usize = 2 << 20;

#[derive(Default)]
pub struct DictBuilder {
    gathered: RecordsBuilder<false>,
    weight: usize,
    dict: Option<Dict>,
    has_duplicate: bool,
}

impl DictBuilder {
    #[inline]
    pub fn push(&mut self, record: Record) {
        if let Some(dict) = &mut self.dict {
            let (old, slot) = dict.find(record.items().item());
            self.has_duplicate |= old.is_some();
            return dict.put(slot, record);
        }
        self.gathered.push(0, record);
        self.weight += weight(record);
        if self.weight > MAX_GATHERED_WEIGHT {
            self.dict = Some(self.distribute());
        }
    }

    /// `None` if two records have the same name.
    pub fn finish(mut self) -> Option<Dict> {
        let dict = self.dict.take().unwrap_or_else(|| self.distribute());
        (!self.has_duplicate).then_some(dict)
    }

    /// Makes a table of the gathered records.
    fn distribute(&mut self) -> Dict {
        let gathered = mem::take(&mut self.gathered);
        let records: Vec<_> = gathered.iter().map(|it| (hash(it.items().item()), it)).collect();
        let mut dict = Dict {
            pages: SharedVec::default(),
            buckets: self.weight.div_ceil(MAX_AVERAGE_WEIGHT).max(1),
            len: records.len(),
            weight: self.weight,
            long_bytes: records.iter().map(|(_, record)| record.long_bytes()).sum(),
            widest: 0,
        };
        // Each bucket's records are a chain of indexes, which ends out of bounds.
        let mut firsts = vec![usize::MAX; dict.buckets];
        let link = |(index, (hash, _)): (usize, &(u64, Record))| {
            mem::replace(&mut firsts[dict.bucket_of(*hash)], index)
        };
        let next: Vec<_> = records.iter().enumerate().map(link).collect();

        let mut bucket = RecordsBuilder::default();
        for firsts in firsts.chunks(PAGE_BUCKETS) {
            let mut page = Vec::<Bucket>::with_capacity(firsts.len());
            for mut index in firsts.iter().copied() {
                bucket.clear();
                while let Some(&(hash, record)) = records.get(index) {
                    let is_same = |other: Record| other.items().item() == record.items().item();
                    self.has_duplicate |=
                        bucket.tags().contains(&tag(hash)) && bucket.iter().any(is_same);
                    bucket.push(tag(hash), record);
                    index = next[index];
                    if self.has_duplicate {
                        return Dict::default();
                    }
                }
                dict.widest = dict.widest.max(bucket.len());
                page.push(bucket.finish());
            }
            dict.pages.push(page[..].into());
        }
        dict
    }
}
