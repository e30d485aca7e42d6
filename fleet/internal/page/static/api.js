// Calls the server. Addresses are relative, so that a proxy may put the page under a prefix.

const patience = 20_000; // ms

// query encodes the parameters that have a value.
export function query(parameters) {
  const text = String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)));
  return text && "?" + text;
}

// path is a template tag that keeps each value within one segment.
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export const get = (route, parameters = {}) => call("GET", route + query(parameters));

// call returns the reply's JSON. Its error has a status if the server answered.
export async function call(method, route, body) {
  let reply, text;
  try {
    reply = await fetch("v1/" + route, {
      method,
      headers: body && {"Content-Type": "application/json"},
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(patience),
    });
    text = await reply.text();
  } catch {
    throw new Error("The server does not answer.");
  }
  let data;
  try {
    data = text || method === "GET" ? JSON.parse(text) : {};
  } catch {
    // A proxy has answered in the server's place.
  }
  if (reply.ok && data) return data;
  const said = data?.error ? `The server says: ${data.error}.` : `The reply is not the API's (status ${reply.status}).`;
  throw Object.assign(new Error(said), {status: reply.status});
}
