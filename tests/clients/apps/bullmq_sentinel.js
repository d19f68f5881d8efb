'use strict';
// BullMQ on ioredis, behind Sentinel. scripts/failover.py describes the roles.

const readline = require('node:readline');
const { setTimeout: sleep } = require('node:timers/promises');
const { Queue, Worker } = require('bullmq');
const Redis = require('ioredis');

const NAME = 'negations';
const sentinels = process.env.SENTINEL_PORTS.split(' ').map((port) => ({ host: '127.0.0.1', port: Number(port) }));
const options = () => ({
  connection: new Redis({ sentinels, name: 'jobs', maxRetriesPerRequest: null }).on('error', () => {}),
});

async function enqueue() {
  const queue = new Queue(NAME, options()).on('error', () => {});
  for (let number = 0; ; number += 1) {
    await sleep(5);
    try {
      await queue.add('negate', { number }, { jobId: `job-${number}` });
      console.log(number);
    } catch {
      await sleep(100);
    }
  }
}

async function work() {
  const settings = { ...options(), concurrency: 4, runRetryDelay: 200 };
  new Worker(NAME, async ({ data }) => -data.number, settings).on('error', () => {});
}

async function audit() {
  const queue = new Queue(NAME, options());
  const numbers = [];
  for await (const line of readline.createInterface({ input: process.stdin })) numbers.push(Number(line));
  const states = [];
  for (const number of numbers) {
    const job = await queue.getJob(`job-${number}`);
    if (job?.data.number !== number) states.push('lost');
    else states.push(job.finishedOn ? 'finished' : 'kept');
  }
  process.stdout.write(states.join('\n'), () => process.exit());
}

({ enqueue, work, audit })[process.argv[2]]();
