import { useEffect, useState } from "react";

import { call } from "../../api/commands";
import { isReachable, reasonOf, Unreachable } from "../../api/http";
import { useStore } from "../../ui/store";

const TYPING_PAUSE_MS = 400;

export interface ScriptProblem {
  /** Left out if the fault is in no one line of this script. */
  line?: number;
  message: string;
}

export interface Verdict {
  /** What was checked. */
  text: string;
  problem?: ScriptProblem;
  /** These do not stop a deploy. */
  warnings: ScriptProblem[];
}

function locate(topology: string, message: string): ScriptProblem {
  const [, file, line, rest = ""] = /^([\w-]+)\.tsl line (\d+): (.*)$/s.exec(message) ?? [];
  return file === topology ? { line: Number(line), message: rest } : { message };
}

/** What the server last said of the script. */
export function useVerdict(topology: string, text: string): Verdict | undefined {
  const [verdict, setVerdict] = useState<Verdict>();
  const canAsk = useStore(isReachable);
  useEffect(() => {
    let isCurrent = true;
    const check = async () => {
      try {
        const reply = await call<"ok" | { warnings: string[] }>("topologies", "check", topology, text);
        const warnings = reply === "ok" ? [] : reply.warnings.map((warning) => locate(topology, warning));
        warnings.sort((one, other) => (one.line ?? 0) - (other.line ?? 0));
        if (isCurrent) setVerdict({ text, warnings });
      } catch (error) {
        if (isCurrent && !(error instanceof Unreachable))
          setVerdict({ text, problem: locate(topology, reasonOf(error)), warnings: [] });
      }
    };
    const timer = canAsk ? setTimeout(check, TYPING_PAUSE_MS) : undefined;
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [topology, text, canAsk]);
  return verdict;
}
