import { createStore } from "../ui/store";
import { reasonOf, Refused, request, session, Unreachable } from "./http";

const RETRY_MS = 1500;

export const signInProblem = createStore("");

/** Exchanges the token for a cookie that scripts cannot read. The token is kept nowhere. */
export async function signIn(token: string): Promise<void> {
  try {
    if (/[^ -~]/.test(token)) throw new Refused("", 401);
    await request("/v1/session", { method: "POST", headers: { Authorization: `Bearer ${token}` } });
    signInProblem.set("");
    session.set("signed-in");
  } catch (error) {
    const isWrong = error instanceof Refused && error.status === 401;
    signInProblem.set(isWrong ? "That is not this server's token." : reasonOf(error));
    session.set("signed-out");
  }
}

export async function signOut(): Promise<void> {
  await request("/v1/session", { method: "DELETE" });
  // Drops all that the page has seen.
  sessionStorage.clear();
  location.reload();
}

/** Signs in with the token of a `#token=…` link, after taking it out of the address and the history. */
export function signInByLink(): boolean {
  const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (token === null) return false;
  history.replaceState(null, "", "#/");
  void signIn(token);
  return true;
}

export async function resumeSession(): Promise<void> {
  try {
    await request("/v1/session");
    session.set("signed-in");
  } catch (error) {
    if (error instanceof Unreachable) setTimeout(resumeSession, RETRY_MS);
    else session.set("signed-out");
  }
}
