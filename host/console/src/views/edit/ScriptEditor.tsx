import { autocompletion } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap, isolateHistory, redo, undo } from "@codemirror/commands";
import { type Diagnostic, lintGutter, setDiagnostics } from "@codemirror/lint";
import { EditorState } from "@codemirror/state";
import { EditorView, highlightActiveLine, keymap, lineNumbers, placeholder } from "@codemirror/view";
import { type ReactNode, type Ref, useEffect, useEffectEvent, useImperativeHandle, useRef } from "react";

import type { Classes } from "../../api/types";
import type { Change } from "../../tsl/edits";
import type { ScriptProblem, Verdict } from "./check";
import { completion, highlighting, theme } from "./language";

/** The canvas changes the script through this, so that one history undoes both kinds of edit. */
export interface EditorHandle {
  apply(changes: Change[]): void;
  undo(): void;
  redo(): void;
  goToLine(line: number): void;
}

interface Props {
  ref: Ref<EditorHandle>;
  text: string;
  classes: Classes;
  verdict: Verdict | undefined;
  /** A place in the text to keep in view. */
  shown: number | undefined;
  onChange(text: string): void;
}

/** Left to itself, Chromium would keep the replaced text's colour in an inline style, against the page's policy. */
const typingOverSelection = EditorView.domEventHandlers({
  beforeinput({ inputType, data }, view) {
    if (inputType !== "insertText" || data === null || view.state.selection.main.empty) return false;
    view.dispatch(view.state.replaceSelection(data), { userEvent: "input.type", scrollIntoView: true });
    return true;
  },
});

function lineOf({ state: { doc } }: EditorView, number: number) {
  return doc.line(Math.max(1, Math.min(number, doc.lines)));
}

export function ScriptEditor({ ref, text, classes, verdict, shown, onChange }: Props): ReactNode {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(undefined);
  const changed = useEffectEvent(onChange);
  const current = useEffectEvent(() => ({ text, classes }));

  useEffect(() => {
    const element = host.current as HTMLElement;
    // In a document CodeMirror adds a <style>, which the content security policy forbids. In a shadow root it does not.
    const root = element.shadowRoot ?? element.attachShadow({ mode: "open" });
    const extensions = [
      lineNumbers(),
      lintGutter(),
      history(),
      highlightActiveLine(),
      highlighting,
      theme,
      autocompletion({ override: [completion(() => current().classes)], icons: false }),
      keymap.of([...defaultKeymap, ...historyKeymap]),
      placeholder("# Draw on the canvas, or type TSL here."),
      typingOverSelection,
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ "aria-label": "TSL" }),
      EditorView.updateListener.of((update) => update.docChanged && changed(update.state.doc.toString())),
    ];
    const state = EditorState.create({ doc: current().text, extensions });
    const made = (view.current = new EditorView({ state, root, parent: root }));
    return () => made.destroy();
  }, []);

  useEffect(() => {
    const editor = view.current;
    if (!editor) return;
    const mark = (found: ScriptProblem | undefined, severity: Diagnostic["severity"]): Diagnostic[] => {
      if (!found?.line) return [];
      const { from, to } = lineOf(editor, found.line);
      return [{ from, to, severity, message: found.message }];
    };
    const warnings = verdict?.warnings.flatMap((warning) => mark(warning, "warning")) ?? [];
    editor.dispatch(setDiagnostics(editor.state, [...mark(verdict?.problem, "error"), ...warnings]));
  }, [verdict]);

  useEffect(() => {
    const editor = view.current;
    if (!editor || editor.hasFocus || shown === undefined || shown > editor.state.doc.length) return;
    editor.dispatch({ selection: { anchor: shown }, scrollIntoView: true });
  }, [shown]);

  useImperativeHandle(ref, () => ({
    apply: (changes) => view.current?.dispatch({ changes, annotations: isolateHistory.of("full") }),
    undo: () => view.current && undo(view.current),
    redo: () => view.current && redo(view.current),
    goToLine(line) {
      view.current?.dispatch({ selection: { anchor: lineOf(view.current, line).to }, scrollIntoView: true });
      view.current?.focus();
    },
  }));

  return <div className="script nokey" ref={host} />;
}
