// Runs jobs until it is killed. With the argument `stuck`, it takes one job and never finishes it.
const { Worker } = require("bullmq");

const [port, mode] = process.argv.slice(2);

async function square(job) {
  if (mode === "stuck") {
    console.log(`holding ${job.data.number}.`);
    await new Promise(() => {});
  }
  if (job.data.number % 10 === 9 && job.attemptsMade === 0) {
    throw new Error("this job needs a second attempt");
  }
  return job.data.number ** 2;
}

const worker = new Worker("squares", square, {
  connection: { host: "127.0.0.1", port: Number(port) },
  concurrency: mode === "stuck" ? 1 : 8,
  // Stalled jobs come back soon, and however often a busy machine makes them stall.
  lockDuration: 3000,
  stalledInterval: 500,
  maxStalledCount: 1000,
});
worker.on("error", (error) => console.log(`worker: ${error.message}`));
worker.on("completed", (job) => console.log(`completed ${job.data.number}.`));
worker.waitUntilReady().then(() => console.log("ready"));
