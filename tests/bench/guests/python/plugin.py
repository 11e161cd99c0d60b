from nodeyard_sdk import Context, Message, Node, Plugin


class KeepErrors(Node):
    """Forwards structs whose `status` is 500 or more."""

    def fill(self, message: Message, cx: Context) -> None:
        status = message.get("status")
        if isinstance(status, (int, float)) and status >= 500:
            cx.forward(message)


plugin = Plugin(nodes=[KeepErrors])
