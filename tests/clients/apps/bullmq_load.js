// Adds jobs to a BullMQ queue and works them off, for scripts/bullmq.py.
//
//     node bullmq_load.js PORT JOBS AT_ONCE
'use strict';

const assert = require('node:assert');
const { Queue, Worker } = require('bullmq');

const NAME = 'mail';
const KEPT = 100;
const [port, jobs, atOnce] = process.argv.slice(2).map(Number);
const connection = { host: '127.0.0.1', port };

async function produce(queue, first) {
  // Plain, prioritized and retried jobs take different ways through BullMQ's scripts.
  const kinds = [{}, {}, { priority: 3 }, { attempts: 3, backoff: { type: 'fixed', delay: 1000 } }];
  for (let number = first; number < jobs; number += atOnce) {
    const data = { number, to: `user${number}@example.com`, body: 'Hello and welcome. '.repeat(10) };
    await queue.add('send', data, { removeOnComplete: KEPT, ...kinds[number % kinds.length] });
  }
}

async function main() {
  const queue = new Queue(NAME, { connection });
  const worker = new Worker(NAME, async (job) => ({ sent: job.data.number }), { connection, concurrency: atOnce });
  const done = new Set();
  const allDone = new Promise((resolve, reject) => {
    worker.on('error', reject);
    worker.on('failed', (_, error) => reject(error));
    worker.on('completed', (_, { sent }) => {
      done.add(sent);
      if (done.size === jobs) resolve();
    });
  });
  await Promise.all([allDone, ...Array.from({ length: atOnce }, (_, first) => produce(queue, first))]);
  assert.strictEqual(await queue.getCompletedCount(), Math.min(jobs, KEPT));
  await worker.close();
  await queue.close();
}

main();
