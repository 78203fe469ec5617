// The page's connection to the daemon: its updates, and its commands.

const SILENCE_MS = 1500; // The daemon answers within about 600 ms.
const GIVE_UP_MS = 6000;
const RETRY_MS = 1000;

// Calls onUpdate with the sections that have changed, and onLive(false) as soon as they cannot be vouched for.
// It returns a function that sends `abort` or `safe`, and gives its result.
export function follow(onUpdate, onLive) {
  let socket = null, askedAt = null, timers = [];
  const awaited = new Map();

  function watch() {
    askedAt = performance.now();
    timers.forEach(clearTimeout);
    timers = [setTimeout(() => onLive(false), SILENCE_MS), setTimeout(reconnect, GIVE_UP_MS)];
  }

  function ask() {
    if (document.hidden) return pause();
    watch();
    socket.send("next");
  }

  // A hidden page costs the bench nothing, and is not live when it is shown again until it has been updated.
  function pause() {
    askedAt = null;
    timers.forEach(clearTimeout);
    onLive(false);
  }

  function reconnect() {
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    pause();
    for (const [op, { settle }] of awaited) settle(post({ op }));
    awaited.clear();
    setTimeout(connect, RETRY_MS);
    // A daemon that has restarted wants the token again, and a socket is not told why it was refused.
    fetch("main.js", { method: "HEAD" }).then((reply) => reply.status === 401 && location.reload(), () => {});
  }

  function connect() {
    socket = new WebSocket(`${location.protocol.replace("http", "ws")}//${location.host}/events`);
    watch();
    socket.onopen = ask;
    socket.onclose = reconnect;
    socket.onmessage = (message) => {
      const sections = JSON.parse(message.data), op = [...awaited.keys()].find((name) => name in sections);
      if (op) {
        awaited.get(op).settle(sections[op]);
        awaited.delete(op);
        return;
      }
      const isFresh = performance.now() - askedAt < SILENCE_MS; // It may have waited while this page was asleep.
      onUpdate(sections);
      onLive(isFresh);
      ask();
    };
  }

  document.addEventListener("visibilitychange", () => {
    if (!document.hidden && askedAt === null && socket.readyState === WebSocket.OPEN) ask();
  });
  connect();

  // Commands that wait their turn can take all of a browser's connections, so these go over the socket.
  return async function sendStop(op) {
    if (socket.readyState !== WebSocket.OPEN) return command({ op });
    if (!awaited.has(op)) {
      const pending = {};
      pending.reply = new Promise((settle) => { pending.settle = settle; });
      awaited.set(op, pending);
      socket.send(op);
    }
    return resultOf(await awaited.get(op).reply);
  };
}

export async function getJson(path, options) {
  let reply;
  try {
    reply = await fetch(path, options);
  } catch {
    throw new Error("the daemon did not answer, so what it has done is unknown");
  }
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

function post(request, signal) {
  const headers = { "Content-Type": "application/json" };
  return getJson("command", { method: "POST", headers, body: JSON.stringify(request), signal });
}

function resultOf(reply) {
  if ("error" in reply) throw new Error(reply.error);
  return reply.result;
}

export async function command(request, signal) {
  return resultOf(await post(request, signal));
}
