//! redis-rs in RESP2 and RESP3: typed replies, pipelines, transactions, scripts and pub/sub.

use std::collections::{HashMap, HashSet};
use std::thread;

use redis::{Client, Commands, Connection, RedisResult, Script};

fn typed_replies(redis: &mut Connection) -> RedisResult<()> {
    let () = redis.set_ex("bytes", b"\0\xff\r\n", 100)?;
    assert_eq!(redis.get::<_, Vec<u8>>("bytes")?, b"\0\xff\r\n");
    assert_eq!(redis.get::<_, Option<String>>("missing")?, None);

    let () = redis.hset_multiple("stock", &[("apples", 3), ("pears", 5)])?;
    let stock: HashMap<String, u32> = redis.hgetall("stock")?;
    assert_eq!(stock, HashMap::from([("apples".into(), 3), ("pears".into(), 5)]));

    let () = redis.zadd_multiple("rank", &[(1.5, "a"), (20.0, "b")])?;
    let rank: Vec<(String, f64)> = redis.zrange_withscores("rank", 0, -1)?;
    assert_eq!(rank, [("a".into(), 1.5), ("b".into(), 20.0)]);

    assert_eq!(redis.llen::<_, u32>("rank").unwrap_err().code(), Some("WRONGTYPE"));
    Ok(())
}

fn pipeline_and_scan(redis: &mut Connection) -> RedisResult<()> {
    let keys: Vec<_> = (0..300).map(|number| format!("item:{number}")).collect();
    let mut pipeline = redis::pipe();
    for (number, key) in keys.iter().enumerate() {
        pipeline.set(key, number).ignore().incr(key, 1);
    }
    assert_eq!(pipeline.query::<Vec<u32>>(redis)?, Vec::from_iter(1..=300));
    let scanned: HashSet<String> = redis.scan_match("item:*")?.collect::<RedisResult<_>>()?;
    assert_eq!(scanned, HashSet::from_iter(keys));
    Ok(())
}

/// Each increment reads and then writes, so a conflict that WATCH missed would lose one.
fn racing_transactions(client: &Client) -> RedisResult<()> {
    let increment_often = || {
        let mut redis = client.get_connection()?;
        (0..25).try_for_each(|_| {
            redis::transaction(&mut redis, &["total"], |redis, pipeline| {
                let total: Option<u32> = redis.get("total")?;
                pipeline.set("total", total.unwrap_or(0) + 1).ignore().query(redis)
            })
        })
    };
    thread::scope(|scope| {
        let racers = [(); 4].map(|()| scope.spawn(increment_often));
        racers.into_iter().try_for_each(|racer| racer.join().unwrap())
    })?;
    assert_eq!(client.get_connection()?.get::<_, u32>("total")?, 100);
    Ok(())
}

fn script_loaded_on_demand(redis: &mut Connection) -> RedisResult<()> {
    redis::cmd("SCRIPT").arg("FLUSH").exec(redis)?;
    let script = Script::new("return redis.call('INCRBY', KEYS[1], ARGV[1])");
    assert_eq!(script.key("sum").arg(7).invoke::<u32>(redis)?, 7);
    Ok(())
}

fn publish_and_subscribe(client: &Client) -> RedisResult<()> {
    let mut listener = client.get_connection()?;
    let mut subscriber = listener.as_pubsub();
    subscriber.psubscribe("news.*")?;
    assert_eq!(client.get_connection()?.publish::<_, _, u32>("news.today", "hello")?, 1);
    let message = subscriber.get_message()?;
    assert_eq!(message.get_channel_name(), "news.today");
    assert_eq!(message.get_payload::<String>()?, "hello");
    Ok(())
}

fn main() -> RedisResult<()> {
    let port = std::env::args().nth(1).expect("the server's port");
    for protocol in [2, 3] {
        let client =
            Client::open(format!("redis://127.0.0.1:{port}/{protocol}?protocol={protocol}"))?;
        let mut redis = client.get_connection()?;
        typed_replies(&mut redis)?;
        pipeline_and_scan(&mut redis)?;
        racing_transactions(&client)?;
        script_loaded_on_demand(&mut redis)?;
        publish_and_subscribe(&client)?;
    }
    Ok(())
}
