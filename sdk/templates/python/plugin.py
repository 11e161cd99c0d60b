from pathlib import Path

from nodeyard_sdk import Context, Message, Node, Plugin


class Words(Node, name="__CLASS__"):
    """Emits each word, and how often it has been seen."""

    def fill(self, message: Message, cx: Context) -> None:
        for word in message.text.split():
            if len(word) <= 100:
                cx.emit({"word": word, "count": cx.state.add(word)})


plugin = Plugin(nodes=[Words], topologies={"__NAME__": Path(__file__).with_name("__NAME__.tsl")})
