// Calls to the service. The key lasts only as long as the browser's tab.

const TIMEOUT_MS = { GET: 8000, other: 60000 };

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const key = {
  get: () => sessionStorage.getItem("key"),
  set: (value) => sessionStorage.setItem("key", value),
  clear: () => sessionStorage.removeItem("key"),
};

export const path = (...parts) => parts.map(encodeURIComponent).join("/");

export async function ask(url, { headers = {}, ...options }) {
  if (key.get()) headers.Authorization = `Bearer ${key.get()}`;
  const response = await fetch(url, { headers, ...options });
  if (!response.ok) throw new Refusal(response.status, (await response.json()).detail);
  return response;
}

export async function call(route, method = "GET", body = undefined) {
  const response = await ask(`../v1/${route}`, {
    method,
    headers: body ? { "Content-Type": "application/json" } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS[method] ?? TIMEOUT_MS.other),
  });
  return response.json();
}
