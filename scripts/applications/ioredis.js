// ioredis: pipelines, transactions, scripts as commands, blocking, MONITOR and reconnection.

const assert = require("node:assert/strict");
const { once } = require("node:events");
const Redis = require("ioredis");

async function pipelines(redis) {
  const counts = await Promise.all(Array.from({ length: 300 }, () => redis.incr("count")));
  assert.deepEqual(counts, Array.from(counts, (_, index) => index + 1));
  const bytes = Buffer.from([0, 255, 13, 10]);
  const batch = redis.pipeline().set("bytes", bytes).lpop("bytes").getBuffer("bytes");
  const [written, [error], read] = await batch.exec();
  assert.deepEqual([written, read], [[null, "OK"], [null, bytes]]);
  assert.match(error.message, /^WRONGTYPE/);
}

async function transactions(redis, other) {
  const replies = await redis.multi().hset("user", { name: "a" }).hgetall("user").exec();
  assert.deepEqual(replies, [[null, 1], [null, { name: "a" }]]);
  await assert.rejects(redis.multi().set("user").exec(), /EXECABORT/);
  await redis.watch("user");
  await other.del("user");
  assert.equal(await redis.multi().set("user", "b").exec(), null);
}

async function scripts(redis) {
  const lua = "return redis.call('INCRBY', KEYS[1], ARGV[1])";
  redis.defineCommand("add", { numberOfKeys: 1, lua });
  assert.equal(await redis.add("sum", 2), 2);
  await redis.script("FLUSH");
  assert.equal(await redis.add("sum", 3), 5);
}

async function blocking(redis, other) {
  const popping = redis.blpop("urgent", "routine", 0);
  await other.rpush("routine", "job");
  assert.deepEqual(await popping, ["routine", "job"]);
}

async function monitoring(redis) {
  const monitor = await redis.monitor();
  const [[, words]] = await Promise.all([once(monitor, "monitor"), redis.set("seen", "a b")]);
  assert.deepEqual(words, ["set", "seen", "a b"]);
  monitor.disconnect();
}

async function resubscribing(redis, other) {
  await redis.subscribe("news");
  const reconnected = once(redis, "ready");
  assert.equal(await other.client("KILL", "TYPE", "pubsub"), 1);
  await reconnected;
  await redis.ping();
  const [message] = await Promise.all([once(redis, "message"), other.publish("news", "hello")]);
  assert.deepEqual(message, ["news", "hello"]);
}

async function main() {
  const redis = new Redis(`redis://127.0.0.1:${process.argv[2]}/1`);
  const other = redis.duplicate();
  for (const check of [pipelines, transactions, scripts, blocking, monitoring, resubscribing]) {
    await check(redis, other);
  }
  await Promise.all([redis.quit(), other.quit()]);
}

// Node also exits when a promise can never settle, which must not count as success.
process.exitCode = 1;
main().then(() => (process.exitCode = 0));
