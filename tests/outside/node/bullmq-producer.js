// Adds jobs until its input closes, and prints the number of each one that was acknowledged.
const { Queue } = require("bullmq");

const KINDS = [{}, { priority: 3 }, { delay: 20 }, { lifo: true }];

async function main(port) {
  const queue = new Queue("squares", { connection: { host: "127.0.0.1", port } });
  queue.on("error", (error) => console.log(`queue: ${error.message}`));
  let isWanted = true;
  process.stdin.on("end", () => (isWanted = false)).resume();

  for (let number = 0; isWanted && number < 20000; number++) {
    const options = { jobId: `job-${number}`, attempts: 10, ...KINDS[number % KINDS.length] };
    try {
      await queue.add("square", { number }, options);
      console.log(`acknowledged ${number}.`);
    } catch (error) {
      console.log(`lost ${number}: ${error.message}`);
    }
  }
  await queue.close();
}

main(Number(process.argv[2]));
