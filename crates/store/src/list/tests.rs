//! Lists against a `VecDeque`, in both forms and with compression.

use std::collections::VecDeque;

use super::*;

#[test]
fn behaves_like_a_deque() {
    for (seed, size, depth) in [(1, 1, 0), (2, 4, 1), (3, 16, 0), (4, -1, 0), (5, -1, 2)] {
        let (mut rng, limit) = (fastrand::Rng::with_seed(seed), NodeLimit::new(size, depth));
        let (mut list, mut model) = (List::default(), VecDeque::<Vec<u8>>::new());
        let mut conversions = 0;
        for _ in 0..2000 {
            let text = vec![rng.u8(b'0'..b'3'); [0, 1, 4, 20, 300, 3000][rng.usize(..6)]];
            let (element, end) = (Item::of(&text), [End::Left, End::Right][rng.usize(..2)]);
            let (index, encoding) = (rng.usize(..=model.len()), list.encoding());
            match rng.u8(..16) {
                0..8 => {
                    list.push(end, element, limit);
                    model.insert(if end == End::Left { 0 } else { model.len() }, text);
                }
                8..12 => {
                    list.insert(index, element, limit);
                    model.insert(index, text);
                }
                12 | 13 if index < model.len() => {
                    list.set(index, element, limit);
                    model[index] = text;
                }
                14 => {
                    list.shorten(end, index, limit);
                    model.drain(end.nearest(index, model.len()));
                }
                _ => {
                    let removed = (0..index).map_while(|_| {
                        let mut copies = (0..model.len()).filter(|at| model[*at] == text);
                        model.remove(end.next_of(&mut copies)?)
                    });
                    assert_eq!(list.remove_copies(element, end, index, limit), removed.count());
                }
            }
            conversions += usize::from(list.encoding() != encoding);
            assert!(list.copies().eq(model.iter().cloned()), "seed {seed}");
            let start = rng.usize(..=model.len());
            let positions = start..rng.usize(start..=model.len());
            let mut expected = model.range(positions.clone());
            list.for_each(positions, end, |element| {
                assert_eq!(Some(element), end.next_of(&mut expected).map(|text| Item::of(text)));
            });
            assert_eq!(expected.len(), 0, "seed {seed}");
        }
        assert!(conversions > 0, "seed {seed}");
    }
}

#[test]
fn converts_past_the_limit_and_back_at_half() {
    let limit = NodeLimit::new(4, 0);
    let mut list = List::default();
    (0..4).for_each(|_| list.push(End::Right, Item::of(b"a"), limit));
    assert_eq!(list.encoding(), "listpack");
    list.push(End::Right, Item::of(b"a"), limit);
    list.shorten(End::Right, 2, limit);
    assert_eq!(list.encoding(), "quicklist");
    list.shorten(End::Right, 1, limit);
    assert_eq!(list.encoding(), "listpack");
}

#[test]
fn the_nodes_beyond_the_depth_are_compressed() {
    let (limit, element) = (NodeLimit::new(2, 2), Item::of(&[b'x'; 100]));
    let compressed = |list: &List| -> Vec<bool> {
        list.saved_nodes().map(|node| matches!(node, SavedNode::Compressed { .. })).collect()
    };
    let mut list = List::default();
    for end in [End::Left, End::Right] {
        (0..6).for_each(|_| list.push(end, element, limit));
    }
    list.set(5, Item::of(&[b'y'; 100]), limit);
    assert_eq!(compressed(&list), [false, false, true, true, false, false]);
    list.shorten(End::Left, 4, limit);
    assert_eq!(compressed(&list), [false, true, false, false]);
}

#[test]
fn a_listpack_is_taken_whole_only_if_it_is_encoded_as_the_list_would() {
    let limit = NodeLimit::new(-2, 0);
    let of = |item| {
        let mut listpack = listpack::Listpack::with_capacity(0);
        listpack.push(item);
        listpack.finish()
    };
    let (mut list, mut damaged) = (List::default(), of(Item::Integer(12)));
    damaged[7] += 1;
    assert!(list.push_listpack(&of(Item::Integer(12)), limit));
    assert!(!list.push_listpack(&of(Item::Text(b"12")), limit));
    assert!(!list.push_listpack(&damaged, limit));
    assert!(list.copies().eq([b"12"]));
}
