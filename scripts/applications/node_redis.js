// node-redis in RESP2 and RESP3: pipelines, transactions, streams, pub/sub and client-side caching.

const assert = require("node:assert/strict");
const { setTimeout: sleep } = require("node:timers/promises");
const { createClient, WatchError } = require("redis");

const connect = (RESP, options) =>
  createClient({ url: `redis://127.0.0.1:${process.argv[2]}/${RESP}`, RESP, ...options }).connect();

async function pipelines(redis) {
  const keys = Array.from({ length: 300 }, (_, number) => `item:${number}`);
  await Promise.all(keys.map((key) => redis.set(key, key)));
  assert.deepEqual(await redis.mGet(keys), keys);
  const scanned = new Set();
  for await (const page of redis.scanIterator({ MATCH: "item:*" })) {
    page.forEach((key) => scanned.add(key));
  }
  assert.deepEqual(scanned, new Set(keys));
}

async function transactions(redis, other) {
  const member = { value: "a", score: 1.5 };
  const replies = await redis.multi().zAdd("rank", member).zRangeWithScores("rank", 0, -1).exec();
  assert.deepEqual(replies, [1, [member]]);
  await redis.watch("balance");
  await other.set("balance", "5");
  await assert.rejects(redis.multi().set("balance", "0").exec(), WatchError);
}

async function streams(redis, other) {
  await redis.xGroupCreate("log", "readers", "$", { MKSTREAM: true });
  const reading = redis.xReadGroup("readers", "one", { key: "log", id: ">" }, { BLOCK: 0 });
  const id = await other.xAdd("log", "*", { level: "info" });
  const [{ messages }] = await reading;
  assert.deepEqual([messages[0].id, messages[0].message.level], [id, "info"]);
  assert.equal(await redis.xAck("log", "readers", id), 1);
}

async function publishing(redis, other) {
  let deliver;
  const delivery = new Promise((resolve) => (deliver = resolve));
  await redis.subscribe("news", deliver);
  assert.equal(await other.publish("news", "hello"), 1);
  assert.equal(await delivery, "hello");
  await redis.unsubscribe();
}

async function caching() {
  const [reader, writer] = [await connect(3, { clientSideCache: {} }), await connect(3)];
  await writer.set("price", "1");
  assert.deepEqual([await reader.get("price"), await reader.get("price")], ["1", "1"]);
  assert.equal(reader.clientSideCache.stats().hitCount, 1);
  await writer.set("price", "2");
  while ((await reader.get("price")) !== "2") await sleep(10);
  await Promise.all([reader.close(), writer.close()]);
}

async function main() {
  for (const protocol of [2, 3]) {
    const [redis, other] = [await connect(protocol), await connect(protocol)];
    for (const check of [pipelines, transactions, streams, publishing]) await check(redis, other);
    await Promise.all([redis.close(), other.close()]);
  }
  await caching();
}

// Node also exits when a promise can never settle, which must not count as success.
process.exitCode = 1;
main().then(() => (process.exitCode = 0));
