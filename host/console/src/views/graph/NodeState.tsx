import { type ReactNode, useState } from "react";
import useSWR from "swr";

import { call } from "../../api/commands";
import { asText } from "../../api/json";
import { excerpt } from "../../ui/format";
import { Problem } from "../../ui/parts";

const PAGE = 50;

interface Page {
  entries: { key: string; value: unknown; encoding: string }[];
  next: string | null;
}

/** A node's committed state, a page at a time. */
export function NodeState({ path }: { path: string }): ReactNode {
  const [{ prefix, after }, setQuery] = useState({ prefix: "", after: "" });
  const scan = () => call<Page>("state", "scan", path, prefix, after, String(PAGE));
  const { data, error } = useSWR(["state", path, prefix, after], scan, {
    refreshInterval: 2000,
    keepPreviousData: true,
  });
  return (
    <div className="panel-body">
      <input
        type="search"
        aria-label="Key prefix"
        placeholder="Keys that start with…"
        value={prefix}
        onChange={(event) => setQuery({ prefix: event.target.value, after: "" })}
      />
      <Problem error={error} />
      {data?.entries.length === 0 && <p className="hint">{prefix ? "No key starts so." : "This node has no state."}</p>}
      <table className="state" aria-label="State">
        <tbody>
          {data?.entries.map(({ key, value, encoding }) => (
            <tr key={key}>
              <th scope="row">{key}</th>
              <td>
                {encoding === "base64" && <small>base64 </small>}
                {excerpt(asText(value), 2000)}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      <div className="row end">
        {after && <button onClick={() => setQuery({ prefix, after: "" })}>First</button>}
        {data?.next && <button onClick={() => setQuery({ prefix, after: data.next ?? "" })}>Next</button>}
      </div>
    </div>
  );
}
