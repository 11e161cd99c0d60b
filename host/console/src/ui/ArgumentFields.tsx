import { type ReactNode, useId } from "react";

import type { Argument } from "../api/types";
import { quote, scan } from "../tsl/lexer";
import { Prose } from "./parts";

/** What was typed, as positional words. A field left empty before a filled one takes its default. */
export function toWords(declared: Argument[], values: string[]): string[] {
  const given = values.slice(0, values.findLastIndex(Boolean) + 1);
  return Array.from(given).flatMap((value = "", index) => {
    if (!declared[index]?.repeated) return [value || (declared[index]?.default ?? "")];
    return scan(value).statements.flatMap(({ words }) => words.map((word) => word.text));
  });
}

/** The reverse of `toWords`. */
export function toValues(declared: Argument[], words: string[]): string[] {
  const last = declared.findIndex((argument) => argument.repeated);
  if (last < 0 || words.length <= last) return words;
  const rest = words.slice(last).map((word) => quote(word));
  return [...words.slice(0, last), rest.join(" ")];
}

function Field(props: { argument: Argument; value: string; onChange(value: string): void }): ReactNode {
  const { argument, value } = props;
  const id = useId();
  const choices = argument.enum ?? (argument.type === "bool" ? ["true", "false"] : undefined);
  const common = {
    id,
    value,
    required: argument.required,
    "aria-describedby": `${id}-hint`,
    onChange: (event: { target: { value: string } }) => props.onChange(event.target.value),
  };
  return (
    <div className="field">
      <span>
        <label htmlFor={id}>{argument.name.replaceAll("_", " ")}</label>
        {!argument.required && <small> optional</small>}
      </span>
      {choices ? (
        <select {...common}>
          <option value="">{argument.default ? `${argument.default} (default)` : "Choose…"}</option>
          {[...new Set([...choices, value].filter(Boolean))].map((choice) => (
            <option key={choice}>{choice}</option>
          ))}
        </select>
      ) : (
        // Numbers are text too: one may be a `<variable>`.
        <input
          {...common}
          inputMode={argument.type === "int" || argument.type === "float" ? "decimal" : "text"}
          placeholder={argument.default ?? (argument.type === "string" ? "" : argument.type)}
          autoComplete="off"
          spellCheck={false}
        />
      )}
      <small id={`${id}-hint`}>
        <Prose text={argument.description} />
      </small>
    </div>
  );
}

interface Props {
  declared: Argument[];
  values: string[];
  onChange(values: string[]): void;
}

/** A form's fields, made from the schema of a class or a verb. */
export function ArgumentFields({ declared, values, onChange }: Props): ReactNode {
  return declared.map((argument, index) => (
    <Field
      key={argument.name}
      argument={argument}
      value={values[index] ?? ""}
      onChange={(value) => onChange(Object.assign([...values], { [index]: value }))}
    />
  ));
}
