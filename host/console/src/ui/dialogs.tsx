import { type ReactNode, useEffect, useId, useRef } from "react";

import { createStore, useStore } from "./store";

interface DialogProps {
  title: string;
  action: string;
  isDangerous?: boolean;
  onClose(isAccepted: boolean): void;
  children: ReactNode;
}

/** The browser's modal dialog, which keeps the focus inside and closes on Escape. */
export function Dialog({ title, action, isDangerous, onClose, children }: DialogProps): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog
      ref={dialog}
      aria-labelledby={titleId}
      onClose={(event) => onClose(event.currentTarget.returnValue === "yes")}
    >
      <form
        onSubmit={(event) => {
          event.preventDefault();
          dialog.current?.close("yes");
        }}
      >
        <h2 id={titleId}>{title}</h2>
        {children}
        <div className="row end">
          <button type="button" onClick={() => dialog.current?.close()}>
            Cancel
          </button>
          <button className={isDangerous ? "danger" : "primary"}>{action}</button>
        </div>
      </form>
    </dialog>
  );
}

const question = createStore<DialogProps | undefined>(undefined);

/** Asks before something that cannot be undone. */
export function confirmed(title: string, consequence: string, action: string): Promise<boolean> {
  return new Promise((resolve) => {
    const onClose = (isAccepted: boolean) => {
      question.set(undefined);
      resolve(isAccepted);
    };
    question.set({ title, action, isDangerous: true, onClose, children: <p>{consequence}</p> });
  });
}

export function Confirmation(): ReactNode {
  const asked = useStore(question);
  return asked && <Dialog {...asked} />;
}
