// One run of a plugin's handler: its output, its effects and its failure.
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "internal.h"

static const char RETRY_LATER[] = "retry_later";

// Not scratch memory, since it grows from one message to the next.
static struct {
    char *bytes;
    size_t length, capacity;
} output;

static struct {
    const ny_message *source;
    size_t output_before;
    nyi_effect *first_effect, *last_effect;
    bool failed;
    uint64_t retry_delay_ms;
} handler;

// On the heap, so that it outlasts the handler's scratch memory.
static nyi_failure failure;

static void fail(const char *code, const char *format, va_list values) {
    if (handler.failed) return;
    handler.failed = true;
    free((void *)failure.code.ptr);
    free((void *)failure.message.ptr);
    failure.code = nyi_heap_copy(nyi_utf8(ny_cstr(code)));
    failure.message = nyi_heap_copy(nyi_utf8(nyi_vformat(format, values)));
}

void ny_fail(const char *code, const char *format, ...) {
    va_list values;
    va_start(values, format);
    fail(code, format, values);
    va_end(values);
}

void ny_reject(const char *format, ...) {
    va_list values;
    va_start(values, format);
    fail("failed", format, values);
    va_end(values);
}

void ny_retry_later(uint64_t delay_ms, const char *format, ...) {
    if (handler.failed) return;
    handler.retry_delay_ms = delay_ms;
    va_list values;
    va_start(values, format);
    fail(RETRY_LATER, format, values);
    va_end(values);
}

bool ny_failed(void) { return handler.failed; }

nyi_failure nyi_last_failure(void) { return failure; }

uint64_t nyi_retry_delay_ms(void) { return handler.retry_delay_ms; }

void nyi_begin(const ny_message *source) {
    handler.source = source;
    handler.output_before = output.length;
    handler.first_effect = handler.last_effect = NULL;
    handler.failed = false;
    handler.retry_delay_ms = 0;
}

nyi_outcome nyi_end(void) {
    nyi_state_settle(!handler.failed);
    if (handler.failed) {
        output.length = handler.output_before;
        return ny_equals(failure.code, RETRY_LATER) ? NYI_WAITING : NYI_REJECTED;
    }
    for (const nyi_effect *effect = handler.first_effect; effect; effect = effect->next) effect->apply(effect);
    return handler.failed ? NYI_BROKEN : NYI_DONE;
}

void nyi_defer(nyi_effect effect) {
    nyi_effect *held = ny_scratch(sizeof effect);
    *held = effect;
    // The plugin's own buffers may be gone by the time it is applied.
    held->name = nyi_copy(nyi_utf8(effect.name));
    held->data = nyi_copy(effect.data);
    *(handler.last_effect ? &handler.last_effect->next : &handler.first_effect) = held;
    handler.last_effect = held;
}

static void write_output(ny_str text) {
    if (text.len > output.capacity - output.length) {
        output.capacity = output.length + output.length / 2 + text.len + 4096;
        output.bytes = nyi_resize(output.bytes, output.capacity);
    }
    memcpy(output.bytes + output.length, text.ptr, text.len);
    output.length += text.len;
}

ny_str nyi_take_output(void) {
    ny_str taken = {output.bytes, output.length};
    output.length = 0;
    return taken;
}

// The envelope of what a timer or a verb emits.
static ny_message unprompted(void) {
    struct timespec now = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    ny_str timestamp = ny_format("%lld.%06ld", (long long)now.tv_sec, now.tv_nsec / 1000), empty = NYI_LITERAL("\"\"");
    return (ny_message){.timestamp = timestamp, .from = empty, .id = empty, .key = empty};
}

ny_str nyi_pack(ny_draft draft) {
    ny_message source = handler.source ? *handler.source : unprompted();
    if (!draft.json.ptr == !draft.text.ptr) ny_reject("a message needs either `json` or `text`");
    ny_str usual_type = draft.json.ptr ? NYI_LITERAL("16") : NYI_LITERAL("1");
    const ny_str slots[] = {
        draft.type ? ny_format("%u", draft.type) : usual_type,
        source.timestamp,
        source.from,
        draft.to.ptr ? nyi_quote(draft.to) : NYI_LITERAL("\"\""),
        source.id,
        draft.key.ptr ? nyi_quote(draft.key) : source.key,
        draft.json.ptr ? nyi_checked_json(draft.json, "an emitted struct") : nyi_quote(draft.text),
    };
    ny_buffer line = {0};
    for (size_t i = 0; i < sizeof slots / sizeof *slots; i++) {
        ny_put(&line, i ? NYI_LITERAL(",") : NYI_LITERAL("["));
        ny_put(&line, slots[i]);
    }
    ny_put(&line, NYI_LITERAL("]\n"));
    return line.text;
}

void ny_forward(const ny_message *message) {
    write_output(message->line);
    write_output(NYI_LITERAL("\n"));
}

void ny_send(ny_draft draft) { write_output(nyi_pack(draft)); }

void ny_emit_text(ny_str text) { ny_send((ny_draft){.text = text.ptr ? text : NYI_LITERAL("")}); }

void ny_emit(const char *format, ...) {
    va_list values;
    va_start(values, format);
    ny_send((ny_draft){.json = nyi_vformat(format, values)});
    va_end(values);
}
