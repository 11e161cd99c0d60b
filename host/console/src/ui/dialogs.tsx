import { type ReactNode, useEffect, useId, useRef } from "react";

import { createStore, useStore } from "./store";

interface DialogProps {
  title: string;
  /** The labels of its buttons, beside the one that cancels. Enter presses the first, which is drawn last. */
  actions?: string[];
  isDangerous?: boolean;
  /** The first action cannot be chosen yet. Its button is there already, so that no other turns into it under the pointer. */
  isMainDisabled?: boolean;
  /** It is a place to work in and not a question, so Enter in one of its fields presses no button. */
  isWide?: boolean;
  /** Whether an action may close it. Where it may not, the dialog should say why. */
  mayAccept?(): boolean;
  /** Takes the action's label, or nothing if it was cancelled. */
  onClose(action: string | undefined): void;
  children: ReactNode;
}

/** The browser's modal dialog, which keeps the focus inside and closes on Escape. */
export function Dialog(props: DialogProps): ReactNode {
  const { title, actions = [], isDangerous, isMainDisabled, isWide, mayAccept, onClose, children } = props;
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => dialog.current?.showModal(), []);
  const [main, ...others] = actions;
  const accept = (action: string | undefined) => action && (mayAccept?.() ?? true) && dialog.current?.close(action);
  return (
    <dialog
      ref={dialog}
      className={isWide ? "nokey wide" : "nokey"}
      aria-labelledby={titleId}
      // React passes on the closing of a dialog that is inside this one.
      onClose={({ target, currentTarget }) =>
        target === currentTarget && onClose(currentTarget.returnValue || undefined)
      }
    >
      <form
        noValidate
        onSubmit={(event) => {
          event.preventDefault();
          if (!isWide) accept(main);
        }}
      >
        <h2 id={titleId}>{title}</h2>
        <div className="dialog-body">{children}</div>
        <div className="row end">
          <button type="button" onClick={() => dialog.current?.close()}>
            {main ? "Cancel" : "Close"}
          </button>
          {others.map((action) => (
            <button key={action} type="button" onClick={() => accept(action)}>
              {action}
            </button>
          ))}
          {main && (
            <button
              type={isWide ? "button" : "submit"}
              className={isDangerous ? "danger" : "primary"}
              disabled={isMainDisabled}
              onClick={() => isWide && accept(main)}
            >
              {main}
            </button>
          )}
        </div>
      </form>
    </dialog>
  );
}

const question = createStore<DialogProps | undefined>(undefined);

/** Shows a dialog, and gives the action that was chosen, if any. */
export function chosen(dialog: Omit<DialogProps, "onClose">): Promise<string | undefined> {
  return new Promise((resolve) => {
    const onClose = (action: string | undefined) => {
      question.set(undefined);
      resolve(action);
    };
    question.set({ ...dialog, onClose });
  });
}

/** Asks before something that cannot be undone. */
export async function confirmed(title: string, consequence: string, action: string): Promise<boolean> {
  return (await chosen({ title, actions: [action], isDangerous: true, children: <p>{consequence}</p> })) === action;
}

export function Confirmation(): ReactNode {
  const asked = useStore(question);
  return asked && <Dialog key={asked.title} {...asked} />;
}
