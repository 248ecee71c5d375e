//! `maxmemory`. The simulator has no heap to count, so the budget is all in the slabs.

use crate::rig::Rig;

const LIMIT: usize = 1 << 20;

/// Writes keys of 4 KB, of which about 240 fit. None may be refused.
fn fill(rig: &mut Rig, prefix: &str, count: usize) {
    let writes = (0..count).map(|index| format!("SETRANGE {prefix}{index} 3999 x"));
    assert_eq!(rig.ask_all(writes), vec!["4000"; count]);
}

fn survivors(rig: &mut Rig, prefix: &str) -> usize {
    rig.ask(&format!("KEYS {prefix}*")).matches(prefix).count()
}

#[test]
fn keys_can_use_the_whole_budget_and_no_more_however_they_are_spread() {
    for policy in ["lru", "lrm", "lfu", "adaptive", "random"] {
        Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy allkeys-{policy}"), |rig| {
            for prefix in ["{skewed}", "spread"] {
                fill(rig, prefix, 400);
                let used = rig.info("used_memory");
                assert!((LIMIT * 9 / 10..=LIMIT).contains(&used), "{policy} {prefix}: {used}");
            }
            assert_eq!(rig.ask("DBSIZE"), (800 - rig.info("evicted_keys")).to_string());
        });
    }
}

#[test]
fn volatile_policies_evict_only_keys_with_deadlines_and_then_refuse() {
    for policy in ["lru", "lrm", "lfu", "adaptive", "random", "ttl"] {
        Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy volatile-{policy}"), |rig| {
            fill(rig, "brief", 150);
            rig.ask_all((0..150).map(|index| format!("EXPIRE brief{index} {}", 1000 + index)));
            fill(rig, "{lasting}", 200);
            assert_eq!(survivors(rig, "{lasting}"), 200, "{policy}");
            rig.ask_all((0..100).map(|index| format!("SETRANGE more{index} 3999 x")));
            assert!(rig.ask("SET last straw").starts_with("-OOM"), "{policy}");
            assert_eq!(survivors(rig, "brief"), 0, "{policy}");
        });
    }
}

#[test]
fn new_keys_on_an_empty_shard_displace_the_old_keys_of_an_idle_one() {
    Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy allkeys-lru"), |rig| {
        fill(rig, "{old}", 300);
        for prefix in ["{a}", "{b}", "{c}", "{d}"] {
            rig.wait(10);
            fill(rig, prefix, 30);
        }
        assert_eq!(["{a}", "{b}", "{c}", "{d}"].map(|it| survivors(rig, it)), [30; 4]);
        assert!(rig.info("used_memory") <= LIMIT);
    });
}

#[test]
fn a_scan_leaves_the_frequently_used_keys_alone() {
    Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy allkeys-lfu"), |rig| {
        fill(rig, "hot", 40);
        rig.ask_all((0..400).map(|index| format!("TOUCH hot{}", index % 40)));
        fill(rig, "scanned", 1000);
        assert_eq!(survivors(rig, "hot"), 40);
    });
}

#[test]
fn the_adaptive_policy_keeps_the_keys_that_return_through_a_scan() {
    Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy allkeys-adaptive"), |rig| {
        fill(rig, "hot", 40);
        for pass in 0..20 {
            fill(rig, &format!("cold{pass}:"), 40);
            rig.ask_all((0..40).map(|index| format!("TOUCH hot{index}")));
        }
        fill(rig, "scanned", 400);
        let kept = survivors(rig, "hot");
        assert!(kept >= 36, "{kept}");
    });
}

#[test]
fn the_adaptive_policy_keeps_a_large_key_that_is_in_constant_use() {
    Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy allkeys-adaptive"), |rig| {
        rig.ask("SETRANGE busy 13999 x");
        for pass in 0..200 {
            let writes = (0..20).map(|index| format!("SETRANGE {pass}:{index} 499 x"));
            rig.ask_all(writes.chain((0..20).map(|index| format!("TOUCH {pass}:{index} busy"))));
        }
        assert!(rig.info("evicted_keys") > 1000);
        assert_eq!(rig.ask("EXISTS busy"), "1");
    });
}

#[test]
fn a_shard_of_hot_keys_leaves_the_evicting_to_those_that_have_gained_cold_ones() {
    for policy in ["lfu", "adaptive"] {
        Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy allkeys-{policy}"), |rig| {
            rig.ask_all((0..20).map(|index| format!("SET hot{index} v")));
            for pass in 0..300 {
                rig.ask_all((0..20).map(|index| format!("TOUCH hot{index}")));
                rig.ask(&format!("SETRANGE cold{pass} 13999 x"));
            }
            assert_eq!(survivors(rig, "hot"), 20, "{policy}");
        });
    }
}

#[test]
fn lrm_evicts_the_keys_that_are_only_read() {
    Rig::each(&format!("maxmemory {LIMIT} maxmemory-policy allkeys-lrm"), |rig| {
        fill(rig, "read", 40);
        fill(rig, "written", 40);
        for pass in 0..10 {
            rig.wait(1);
            rig.ask_all((0..40).map(|index| format!("GET read{index}")));
            rig.ask_all((0..40).map(|index| format!("SETRANGE written{index} 0 {pass}")));
            fill(rig, &format!("new{pass}:"), 40);
        }
        assert_eq!(["read", "written"].map(|it| survivors(rig, it)), [0, 40]);
    });
}

#[test]
fn a_lower_budget_is_reached_without_any_write_but_not_during_a_pause() {
    Rig::each("maxmemory-policy allkeys-lru", |rig| {
        fill(rig, "key", 500);
        rig.ask_all(["CLIENT PAUSE 2000 WRITE", &format!("CONFIG SET maxmemory {LIMIT}")]);
        assert_eq!(rig.info("evicted_keys"), 0);
        rig.wait(3);
        assert!((LIMIT * 9 / 10..=LIMIT).contains(&rig.info("used_memory")));
    });
}

#[test]
fn slabs_shrink_after_deletes_and_after_expiry() {
    Rig::each("maxmemory 0", |rig| {
        fill(rig, "key", 2000);
        let full = rig.info("allocator_resident");
        let doomed = (0..2000).filter(|index| index % 10 > 0);
        rig.ask_all(doomed.map(|index| format!("PEXPIRE key{index} {}", index % 2 * 500)));
        rig.wait(2);
        assert_eq!(rig.ask("DBSIZE"), "200");
        assert!(rig.info("allocator_resident") < full / 2);
        assert!(rig.info("active_defrag_key_hits") > 0 && rig.info("active_defrag_running") == 0);
    });
}
