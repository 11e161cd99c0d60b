#include <string.h>

#include "nodeyard.h"

static const char SPACE[] = " \t\r\n";

static void fill(const ny_message *message) {
    const char *rest = ny_text(message->value).ptr;
    while (*(rest += strspn(rest, SPACE))) {
        ny_str word = {rest, strcspn(rest, SPACE)};
        rest += word.len;
        if (word.len > 100) continue;
        long long count = ny_state_add(word, 1);
        ny_emit("{\"word\":%s,\"count\":%lld}", ny_quote(word), count);
    }
}

// __NAME__.tsl is shipped too, as is every .tsl file beside it.
const ny_plugin nodeyard_plugin = {
    .version = "0.1.0",
    .description = "Counts words.",
    .classes = NY_CLASSES({
        .name = "__CLASS__",
        .description = "Emits each word, and how often it has been seen.",
        .fill = fill,
    }),
};
