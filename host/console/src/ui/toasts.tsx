import { CircleAlert, CircleCheck, X } from "lucide-react";
import type { ReactNode } from "react";

import { reasonOf } from "../api/http";
import { createStore, useStore } from "./store";

interface Toast {
  text: string;
  isError: boolean;
}

const SUCCESS_MS = 4000;
const toasts = createStore<Toast[]>([]);

function dismiss(toast: Toast): void {
  toasts.set(toasts.get().filter((other) => other !== toast));
}

function show(toast: Toast): void {
  const kept = toasts.get().filter(({ text, isError }) => text !== toast.text && (toast.isError || !isError));
  toasts.set([...kept, toast].slice(-4));
  if (!toast.isError) setTimeout(() => dismiss(toast), SUCCESS_MS);
}

export const announce = (text: string): void => show({ text, isError: false });

/** An error stays until it is dismissed, or something succeeds. */
export const complain = (error: unknown): void => show({ text: reasonOf(error), isError: true });

export function Toasts(): ReactNode {
  return (
    <div className="toasts" aria-live="polite">
      {useStore(toasts).map((toast) => (
        <div key={toast.text} className={toast.isError ? "toast bad" : "toast good"}>
          {toast.isError ? <CircleAlert /> : <CircleCheck />}
          <span>{toast.text}</span>
          <button className="quiet" aria-label="Dismiss" onClick={() => dismiss(toast)}>
            <X />
          </button>
        </div>
      ))}
    </div>
  );
}
