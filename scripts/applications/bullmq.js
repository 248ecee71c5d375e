// BullMQ, whose scripts use undeclared keys: bulk, prioritised, delayed, retried and flow jobs.

const assert = require("node:assert/strict");
const { FlowProducer, Queue, QueueEvents, Worker } = require("bullmq");

const connection = { host: "127.0.0.1", port: Number(process.argv[2]) };
const queue = new Queue("work", { connection });
const events = new QueueEvents("work", { connection, lastEventId: "0" });
const flows = new FlowProducer({ connection });

const processors = {
  double: (job) => job.data * 2,
  clock: () => Date.now(),
  flaky: (job) => (job.attemptsMade < 2 ? Promise.reject(new Error("not yet")) : job.attemptsMade),
  sum: async (job) => Object.values(await job.getChildrenValues()).reduce((a, b) => a + b),
};
const startWorker = () =>
  new Worker("work", async (job) => processors[job.name](job), { connection, concurrency: 4 });
const result = (job) => job.waitUntilFinished(events);

async function priorities() {
  for (const priority of [3, 1, 2]) await queue.add("double", priority, { priority });
  const worker = new Worker("work", null, { connection });
  for (const priority of [1, 2, 3]) {
    const job = await worker.getNextJob("token");
    assert.equal(job.data, priority);
    await job.moveToCompleted(null, "token", false);
  }
  await worker.close();
}

async function bulk() {
  const numbers = Array.from({ length: 50 }, (_, index) => index + 1);
  const jobs = await queue.addBulk(numbers.map((data) => ({ name: "double", data })));
  for (const job of jobs) assert.equal(await result(job), job.data * 2);
}

async function delayed() {
  const job = await queue.add("clock", {}, { delay: 300 });
  assert.ok((await result(job)) >= job.timestamp + 300);
  const distant = await queue.add("double", 4, { delay: 3_600_000 });
  assert.equal(await distant.getState(), "delayed");
  await distant.promote();
  assert.equal(await result(distant), 8);
}

async function retried() {
  const backoff = { type: "exponential", delay: 20 };
  assert.equal(await result(await queue.add("flaky", {}, { attempts: 3, backoff })), 2);
  await assert.rejects(result(await queue.add("flaky", {}, { attempts: 2, backoff })), /not yet/);
}

async function flow() {
  const leaf = (data) => ({ name: "double", queueName: "work", data });
  const sum = (...children) => ({ name: "sum", queueName: "work", children });
  const { job } = await flows.add(sum(leaf(1), sum(leaf(2), leaf(3))));
  assert.equal(await result(job), 12);
}

async function main() {
  await priorities();
  const workers = [startWorker(), startWorker()];
  for (const check of [bulk, delayed, retried, flow]) await check();
  const counts = await queue.getJobCounts("completed", "failed", "active", "delayed");
  assert.deepEqual(counts, { completed: 61, failed: 1, active: 0, delayed: 0 });
  assert.equal((await queue.getWorkers()).length, workers.length);
  await Promise.all([...workers, events, flows].map((each) => each.close()));
  await queue.obliterate();
  assert.equal(await queue.getCompletedCount(), 0);
  await queue.close();
}

// Node also exits when a promise can never settle, which must not count as success.
process.exitCode = 1;
main().then(() => (process.exitCode = 0));
