import type { ReactNode } from "react";

import { signIn, signInProblem } from "../api/session";
import logo from "../logo.svg";
import { Problem } from "../ui/parts";
import { useStore } from "../ui/store";

export function SignIn(): ReactNode {
  return (
    <main className="sign-in">
      <form
        className="card"
        onSubmit={(event) => {
          event.preventDefault();
          void signIn(String(new FormData(event.currentTarget).get("token")).trim());
        }}
      >
        <img src={logo} alt="" />
        <h1>Sign in to nodeyard</h1>
        <div className="field">
          <label htmlFor="token">Admin token</label>
          <input id="token" name="token" type="password" autoComplete="off" required autoFocus />
          <small>
            It is <code>NODEYARD_TOKEN</code>, or else the file <code>token</code> in the server's data folder.
          </small>
        </div>
        <Problem error={useStore(signInProblem)} />
        <button className="primary">Sign in</button>
      </form>
    </main>
  );
}
