// Uses the parts of the SDK that the conformance plugin does not, as each message's `do` says.
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "nodeyard.h"

static void use_libc(void) {
    char *text = malloc(64);
    if (!text) abort();
    snprintf(text, 64, "%.2f %s", 0.5, time(NULL) > 0 ? "has a clock" : "has none");
    ny_emit("%s", ny_quote(ny_cstr(text)));
    free(text);
    printf("to %s\n", "stdout");
    fputs("to stderr\n", stderr);
}

static void emit_or_null(ny_str json) { ny_send((ny_draft){.json = json.ptr ? json : ny_cstr("null")}); }

static const char *in_order(void) { return ny_is_in_order() ? "true" : "false"; }

static bool is_in_future(ny_str seconds) { return time(NULL) < ny_number(seconds); }

static void fill(const ny_message *message) {
    ny_str deed = ny_text(ny_field(message->value, "do")), text = ny_text(ny_field(message->value, "text"));
    assert(!ny_equals(deed, "assert"));
    if (ny_equals(deed, "libc")) use_libc();
    if (ny_equals(deed, "emit")) ny_emit("%s", text.ptr);
    if (ny_equals(deed, "cut")) ny_emit("%s", ny_quote((ny_str){text.ptr, text.len - 1}));
    if (ny_equals(deed, "field")) emit_or_null(ny_field(message->value, text.ptr));
    if (ny_equals(deed, "append")) ny_append_log(text.ptr, (ny_draft){.json = message->value});
    if (ny_equals(deed, "partitions")) ny_emit("%u", ny_log_partitions(text.ptr));
    if (ny_equals(deed, "publish")) ny_publish(text.ptr, NY_WORDS("one", "two"), ny_field(message->value, "value"));
    if (ny_equals(deed, "group")) {
        ny_str key = ny_group_key(ny_field(message->value, text.ptr));
        ny_emit("[%s]", key.ptr ? ny_quote(key) : "null");
    }
    if (ny_equals(deed, "group-text")) ny_emit("[%s]", ny_quote(ny_group_key(text)));
    if (ny_equals(deed, "inputs")) ny_emit("{\"in_order\":%s,\"workers\":%u}", in_order(), ny_own_workers());
    if (ny_equals(deed, "notify") || ny_equals(deed, "notify-and-reject")) ny_notify_when_caught_up(text);
    if (ny_equals(deed, "notify-and-reject")) ny_reject("rejected on request");
    if (ny_equals(deed, "fail-until")) {
        ny_emit("\"in time\"");
        if (is_in_future(text)) ny_fail("retry_later", "too early");
    }
    if (ny_equals(deed, "timer-until")) {
        ny_state_set(ny_cstr("until"), text);
        ny_set_timer(ny_cstr("until"), 0);
    }
    if (ny_equals(deed, "items")) {
        for (ny_items item = {.of = ny_field(message->value, "value")}; ny_next_item(&item);) {
            ny_emit("[%s,%.*s]", ny_quote(ny_text(item.name)), NY_SPREAD(item.value));
        }
    }
    if (ny_equals(deed, "peek")) {
        const ny_place place = {.topology = "exercise", .node = "step"};
        for (ny_scan scan = {.prefix = text, .place = &place}; ny_next_entry(&scan);) {
            ny_emit("[%s,%.*s]", ny_quote(scan.key), NY_SPREAD(scan.value));
        }
    }
    if (ny_equals(deed, "swap")) {
        emit_or_null(ny_state_get(text));
        ny_state_set(text, ny_field(message->value, "value"));
    }
    if (ny_equals(deed, "read")) {
        ny_page page = ny_read_log(text.ptr, 0, "start", 1);
        for (ny_message record; ny_next_message(&page.messages, &record);) emit_or_null(record.value);
    }
}

static void on_signal(const ny_message *message) {
    if (message->type & NY_INFO) ny_emit("%s", ny_quote(ny_text(message->value)));
}

static void on_timer(ny_str name) {
    if (ny_equals(name, "until")) {
        ny_emit("\"in time\"");
        if (is_in_future(ny_state_get(name))) ny_retry_later(100, "too early");
    } else {
        ny_emit("{\"caught_up\":%s,\"in_order\":%s}", ny_quote(name), in_order());
    }
}

const ny_plugin nodeyard_plugin = {
    .classes = NY_CLASSES({
        .name = "Exercise",
        .nondeterministic = true,
        .fill = fill,
        .on_signal = on_signal,
        .on_timer = on_timer,
    }),
};
