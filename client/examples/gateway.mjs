// Locks through `unknot gateway`, for Node 18 or later. Copy this file into your program.
import { request } from "node:http";
import { json } from "node:stream/consumers";

// Not fetch, which gives up on a wait after five minutes.
async function post(url, fields = {}) {
  const response = await new Promise((resolve, reject) =>
    request(url, { method: "POST", headers: { "Content-Type": "application/json" } }, resolve)
      .on("error", reject)
      .end(JSON.stringify(fields)));
  const answer = await json(response);
  if (response.statusCode !== 200) throw Object.assign(new Error(answer.message), answer);
  return answer;
}

class Transaction {
  #url; #lost = new AbortController(); #deadline; #expiry; #renewal; #grants = 0; #ended = false;

  constructor(url, deadline) {
    this.#url = url;
    this.#trustUntil(deadline);
  }

  // Aborted once the locks can no longer be relied on.
  get signal() { return this.#lost.signal; }

  #trustUntil(deadline) {
    clearTimeout(this.#expiry);
    clearTimeout(this.#renewal);
    if (this.#ended) return;
    const left = (this.#deadline = deadline) - performance.now();
    this.#expiry = setTimeout(() => this.#lost.abort(new Error("the locks were lost")), left);
    if (left > 0) this.#renewal = setTimeout(() => this.#renew().catch(() => {}), left / 4);
  }

  async #renew() {
    const sent = performance.now(), grants = this.#grants;
    let deadline = this.#deadline;
    try {
      deadline = sent + (await post(`${this.#url}/renew`)).valid_ms;
    } catch (error) {
      if (error.status === "lost") deadline = 0;
      throw error;
    } finally {
      // An answer that crossed a grant may not speak for the new keys.
      if (grants === this.#grants) this.#trustUntil(deadline);
    }
  }

  // Gives the tokens by key. `terms` are the route's other fields, such as `mode`.
  async lock(keys, terms = {}) {
    const sent = performance.now();
    const { tokens, valid_ms } = await post(`${this.#url}/lock`, { keys, ...terms });
    this.#grants++;
    const deadline = sent + valid_ms;
    this.#trustUntil(deadline);
    // A very long wait can use up all of its answer's time.
    if (deadline <= performance.now()) {
      clearTimeout(this.#expiry);
      await this.#renew();
    }
    this.signal.throwIfAborted();
    return tokens;
  }

  async end(verb) {
    this.#ended = true;
    this.#trustUntil(0);
    await post(`${this.#url}/${verb}`);
  }
}

// Runs `work` in a transaction and commits. After a deadlock it rolls back and runs `work` again.
export async function transaction(gateway, work, { name, priority } = {}) {
  for (let retry_of; ; ) {
    const sent = performance.now();
    const { id, valid_ms } = await post(`${gateway}/v1/transactions`, { name, priority, retry_of });
    const open = new Transaction(`${gateway}/v1/transactions/${id}`, sent + valid_ms);
    try {
      const result = await work(open);
      open.signal.throwIfAborted();
      await open.end("commit");
      return result;
    } catch (error) {
      await open.end("rollback").catch(() => {});
      if (error.status !== "deadlock") throw error;
      retry_of = id;
    }
  }
}
