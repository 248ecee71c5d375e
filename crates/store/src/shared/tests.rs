//! Shared vectors against `Vec`, with copies that must not see later changes.

use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::slab::MAX_BLOCK_BYTES;

#[test]
fn bytes_splice_like_a_vec_in_every_kind_of_block() {
    let (mut rng, before) = (Rng::with_seed(1), pool::thread_block_bytes());
    let (mut bytes, mut model) = (SharedVec::default(), Vec::new());
    let mut copy = (bytes.clone(), model.clone());
    for _ in 0..3000 {
        let max = [8, 600, 3 * MAX_BLOCK_BYTES / 2][rng.usize(..3)];
        let start = rng.usize(..=model.len());
        let end = rng.usize(start..=model.len().min(start + 4 * max));
        let range = if rng.u8(..20) == 0 { 0..model.len() } else { start..end };
        let new = vec![rng.u8(..); rng.usize(..max)];
        bytes.splice(range.clone(), new.len()).copy_from_slice(&new);
        model.splice(range, new);
        assert!(*bytes == *model && *copy.0 == copy.1);
        match rng.u8(..8) {
            0 => copy = (bytes.clone(), model.clone()),
            1 => _ = bytes.relocate(),
            _ => {}
        }
    }
    drop((bytes, copy));
    assert_eq!(pool::thread_block_bytes(), before);
}

#[test]
fn each_item_is_dropped_once() {
    let (mut rng, token) = (Rng::with_seed(1), Arc::new(()));
    let (mut items, mut model, mut copy) = (SharedVec::default(), Vec::new(), SharedVec::default());
    for number in 0..3000 {
        let at = rng.usize(..=model.len());
        match rng.u8(..12) {
            0 if at < model.len() => assert_eq!(items.remove(at), model.remove(at)),
            1 => {
                let range = at..model.len().min(at + 8);
                items.remove_range(range.clone());
                model.drain(range);
            }
            2 => {
                let tail = items.split_off(at);
                items = items.concat(&tail);
            }
            3 => copy = items.clone(),
            _ => {
                items.insert(at, (number, token.clone()));
                model.insert(at, (number, token.clone()));
            }
        }
        assert_eq!(*items, model);
    }
    drop((items, model, copy));
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_block_with_the_most_owners_is_copied() {
    let block = SharedVec::from(&b"bytes"[..]);
    let copies = vec![block.clone(); 1000];
    assert_eq!(block.owners(), u8::MAX.into());
    assert!(copies.iter().all(|copy| **copy == *block));
}
