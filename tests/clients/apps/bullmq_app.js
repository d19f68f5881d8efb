// BullMQ on ioredis. test_queues.py describes the roles.
'use strict';

const assert = require('node:assert');
const fs = require('node:fs');
const path = require('node:path');
const readline = require('node:readline');
const { setTimeout: sleep } = require('node:timers/promises');
const { Queue, QueueEvents, Worker } = require('bullmq');
const Redis = require('ioredis');

const NAME = 'squares';
const options = () => ({
  connection: new Redis({ path: path.resolve('socket'), maxRetriesPerRequest: null }),
});

async function* numbers() {
  for await (const line of readline.createInterface({ input: process.stdin })) yield Number(line);
}

async function enqueue() {
  const queue = new Queue(NAME, options());
  // Plain, delayed and prioritized jobs are each kept in a structure of their own.
  const kinds = [{}, { delay: 20 }, { priority: 3 }];
  for await (const number of numbers()) {
    await queue.add('square', { number }, { jobId: `job-${number}`, attempts: 2, ...kinds[number % 3] });
    console.log(number);
  }
}

async function square({ data: { number }, attemptsMade }) {
  if (number === Number(process.env.HELD_JOB)) {
    fs.writeFileSync('held', '');
    while (!fs.existsSync('released')) await sleep(10);
  }
  if (number % 7 === 6 && attemptsMade === 0) throw new Error('this job succeeds when it is retried');
  return number ** 2;
}

async function work() {
  new Worker(NAME, square, options()).on('error', console.error);
}

async function collect() {
  const queue = new Queue(NAME, options());
  // The stream of events is read from its start, so it too must have come through the restart.
  const announced = new Map();
  new QueueEvents(NAME, { ...options(), lastEventId: '0-0' }).on('completed', ({ jobId, returnvalue }) =>
    announced.set(jobId, returnvalue),
  );
  for await (const number of numbers()) {
    const id = `job-${number}`;
    while (!announced.has(id)) await sleep(10);
    const job = await queue.getJob(id);
    assert.deepStrictEqual([await job.getState(), job.returnvalue], ['completed', announced.get(id)]);
    console.log(job.returnvalue);
  }
}

({ enqueue, work, collect })[process.argv[2]]();
