#include "nodeyard.h"

static void fill(const ny_message *message) {
    if (ny_number(ny_field(message->value, "status")) >= 500) ny_forward(message);
}

const ny_plugin nodeyard_plugin = {
    .description = "The filter that the benchmarks measure.",
    .classes = NY_CLASSES({.name = "Keep_Errors", .description = "Forwards a `status` of 500 or more.", .fill = fill}),
};
