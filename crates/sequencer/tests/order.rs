//! The order on real threads. The crate's unit tests try the same under loom.

use darter_sequencer::{Moment, Order, Placement, ShardId, Ticket};

const MAX_CLOCK_LAG_MS: i64 = 2000;

fn append(order: &Order, clock: i64) -> Moment {
    let placement = Placement { clock, ..Placement::default() };
    order.append(order.tail(), ShardId::new(0), placement, |_, _| ()).unwrap()
}

#[test]
fn racing_cores_get_tickets_in_sequence_order() {
    const CORES: usize = 4;
    let order = &Order::new(CORES);
    let append_many = |core: usize| {
        let mut rng = fastrand::Rng::with_seed(core as u64);
        let mut issued = Vec::new();
        while issued.len() < 20_000 {
            let shards = (0..2).map(|_| ShardId::new(rng.usize(..CORES))).collect();
            let (clock, mut tickets) = (rng.i64(0..1000), Vec::new());
            let issue = |shard, ticket| tickets.push((shard, ticket));
            let moment = order.append(
                order.tail(),
                ShardId::new(core),
                Placement { shards, clock, ..Placement::default() },
                issue,
            );
            issued.extend(moment.map(|moment| (moment, tickets)));
        }
        issued
    };
    let mut rounds: Vec<_> = std::thread::scope(|scope| {
        let cores: Vec<_> = (0..CORES).map(|core| scope.spawn(move || append_many(core))).collect();
        cores.into_iter().flat_map(|core| core.join().unwrap()).collect()
    });
    rounds.sort_by_key(|(moment, _)| moment.sequence);
    assert!(rounds.is_sorted_by_key(|(moment, _)| moment.now));
    let mut next = [Ticket::default(); CORES];
    for (shard, ticket) in rounds.into_iter().flat_map(|(_, tickets)| tickets) {
        assert_eq!(ticket, next[shard.index()]);
        next[shard.index()].advance();
    }
}

#[test]
fn time_follows_a_clock_that_was_set_back() {
    let order = Order::new(1);
    let now = |clock| append(&order, clock).now;
    assert_eq!(now(10_000), 10_000);
    assert_eq!(now(10_000 - MAX_CLOCK_LAG_MS), 10_000);
    assert_eq!(now(9_999 - MAX_CLOCK_LAG_MS), 9_999 - MAX_CLOCK_LAG_MS);
}

#[test]
fn only_the_last_round_can_move_the_time_on() {
    let (order, core) = (Order::new(1), ShardId::new(0));
    let append = |clock| append(&order, clock);
    let first = append(10);
    assert!(order.advance_time(first.sequence, core, 30));
    assert_eq!(append(20).now, 30);
    assert!(!order.advance_time(first.sequence, core, 50));
    assert_eq!(append(40).now, 40);
}
