import { type ReactNode, useState } from "react";

import { ask, call } from "../../api/commands";
import { Kind } from "../../api/message";
import type { NodeClass, Verb } from "../../api/types";
import { ArgumentFields, toWords, type Values } from "../../ui/ArgumentFields";
import { Value } from "../../ui/Messages";
import { Problem, Prose } from "../../ui/parts";

function VerbForm({ verb, run }: { verb: Verb; run(words: string[]): Promise<unknown> }): ReactNode {
  const [values, setValues] = useState<Values>([]);
  const [outcome, setOutcome] = useState<{ answer?: unknown; error?: unknown; isBusy?: boolean }>({});
  const submit = () => {
    setOutcome({ isBusy: true });
    run(toWords(verb.args, values)).then(
      (answer) => setOutcome({ answer: answer === undefined ? "Done. It has no reply." : answer }),
      (error: unknown) => setOutcome({ error }),
    );
  };
  return (
    <form
      className="verb"
      aria-label={verb.name}
      onSubmit={(event) => {
        event.preventDefault();
        if (!outcome.isBusy) submit();
      }}
    >
      <h3>{verb.name}</h3>
      <small>
        <Prose text={verb.description} />
      </small>
      <ArgumentFields declared={verb.args} values={values} onChange={setValues} />
      <button aria-busy={outcome.isBusy}>Run</button>
      <Problem error={outcome.error} />
      {"answer" in outcome && (
        <output>
          <Value value={outcome.answer} />
        </output>
      )}
    </form>
  );
}

/** A form for each verb and request of a node. */
export function Verbs({ path, schema }: { path: string; schema?: NodeClass }): ReactNode {
  const { commands = [], requests = [] } = schema ?? {};
  if (commands.length + requests.length === 0) return <p className="hint">This class has no verbs.</p>;
  return (
    <div className="panel-body">
      {commands.map((verb) => (
        <VerbForm key={verb.name} verb={verb} run={(words) => call(`${path}:config`, verb.name, ...words)} />
      ))}
      {requests.map((verb) => (
        <VerbForm
          key={verb.name}
          verb={verb}
          run={(words) => ask({ type: Kind.REQUEST, to: path, value: [verb.name, ...words].join(" ") })}
        />
      ))}
    </div>
  );
}
