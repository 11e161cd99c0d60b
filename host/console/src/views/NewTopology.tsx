import { Plus, Workflow } from "lucide-react";
import { type ReactNode, useState } from "react";

import { Dialog } from "../ui/dialogs";
import { Empty } from "../ui/parts";
import { go } from "../ui/route";

export function NewTopology({ className }: { className?: string }): ReactNode {
  const [name, setName] = useState<string>();
  const close = (isAccepted: boolean) => {
    setName(undefined);
    if (isAccepted && name) go("edit", name);
  };
  return (
    <>
      <button className={className} onClick={() => setName("")}>
        <Plus />
        New topology
      </button>
      {name !== undefined && (
        <Dialog title="New topology" action="Create" onClose={close}>
          <div className="field">
            <label htmlFor="new-topology">Name</label>
            <input
              id="new-topology"
              value={name}
              onChange={(event) => setName(event.target.value)}
              pattern="[A-Za-z0-9_\-]+"
              autoComplete="off"
              required
            />
            <small>Letters, digits, _ and -. Nothing runs until you deploy it.</small>
          </div>
        </Dialog>
      )}
    </>
  );
}

export function NoTopologies(): ReactNode {
  return (
    <Empty icon={Workflow} title="No topologies yet">
      <p>
        A topology is a graph of nodes that reads logs and writes others. Draw one, or{" "}
        <a href="#/plugins">add a plugin</a> that brings its own. <code>nodeyard demo</code> shows one at work.
      </p>
      <NewTopology className="primary" />
    </Empty>
  );
}
