// The page's connection to the daemon: its updates, and its commands.

const SILENCE_MS = 1500; // The daemon answers within about 400 ms.
const GIVE_UP_MS = 6000;
const RETRY_MS = 1000;

// Calls onUpdate with the sections that have changed, and onLive(false) as soon as they cannot be vouched for.
export function follow(onUpdate, onLive) {
  let socket = null, askedAt = null, timers = [];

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
      const isFresh = performance.now() - askedAt < SILENCE_MS; // It may have waited while this page was asleep.
      onUpdate(JSON.parse(message.data));
      onLive(isFresh);
      ask();
    };
  }

  document.addEventListener("visibilitychange", () => {
    if (!document.hidden && askedAt === null && socket.readyState === WebSocket.OPEN) ask();
  });
  connect();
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

// With stopsSeen, the daemon refuses the request if anybody has aborted or made the bench safe since that count.
export async function command(request, stopsSeen) {
  const reply = await getJson(stopsSeen === undefined ? "command" : `command?stops=${stopsSeen}`, {
    method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(request),
  });
  if ("error" in reply) throw new Error(reply.error);
  return reply.result;
}
