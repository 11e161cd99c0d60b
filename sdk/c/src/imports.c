// What a plugin asks of the host, apart from its own cached state.
#include "abi.h"

enum { SCAN_PAGE = 256 };

static ny_str utf8(const char *text) { return nyi_utf8(ny_cstr(text)); }

// The host's failure becomes the handler's.
static bool succeeded(const abi_result *result) {
    if (result->failed) ny_fail(nyi_copy(result->failure.code).ptr, "%.*s", NY_SPREAD(result->failure.message));
    return !result->failed;
}

static void set_timer(const nyi_effect *timer) { abi_timers_set(ABI_FLAT(timer->name), timer->delay_ms); }

void ny_set_timer(ny_str name, uint64_t delay_ms) {
    nyi_defer((nyi_effect){.apply = set_timer, .name = name, .delay_ms = delay_ms});
}

static void cancel_timer(const nyi_effect *timer) { abi_timers_cancel(ABI_FLAT(timer->name)); }

void ny_cancel_timer(ny_str name) { nyi_defer((nyi_effect){.apply = cancel_timer, .name = name}); }

// The host looks through the whole batch to answer, so it is asked once in a call.
static struct {
    bool is_known, is_in_order;
} order;

void nyi_forget_order(void) { order.is_known = false; }

bool ny_is_in_order(void) {
    if (!order.is_known) order.is_in_order = abi_inputs_in_order();
    order.is_known = true;
    return order.is_in_order;
}

uint32_t ny_own_workers(void) { return abi_inputs_workers(); }

static void notify(const nyi_effect *request) { abi_inputs_notify_when_caught_up(ABI_FLAT(request->name)); }

void ny_notify_when_caught_up(ny_str name) { nyi_defer((nyi_effect){.apply = notify, .name = name}); }

void ny_log(ny_level level, const char *format, ...) {
    va_list values;
    va_start(values, format);
    ny_str line = nyi_utf8(nyi_vformat(format, values));
    va_end(values);
    abi_host_log(level, ABI_FLAT(line));
}

void ny_set_status(ny_level level, const char *format, ...) {
    va_list values;
    va_start(values, format);
    ny_str text = nyi_utf8(nyi_vformat(format, values));
    va_end(values);
    abi_host_set_status(level, ABI_FLAT(text));
}

ny_str ny_settings(void) {
    ny_str settings;
    abi_host_settings(&settings);
    return nyi_copy(settings);
}

static void publish(const nyi_effect *event) {
    abi_result result;
    abi_events_publish(ABI_FLAT(event->name), event->tags, event->tag_count, ABI_FLAT(event->data), &result);
    succeeded(&result);
}

void ny_publish(const char *kind, const char *const *tags, ny_str json) {
    size_t count = 0;
    while (tags && tags[count]) count++;
    ny_str *copies = ny_scratch(count * sizeof(ny_str));
    for (size_t i = 0; i < count; i++) copies[i] = nyi_copy(utf8(tags[i]));
    ny_str data = nyi_checked_json(json, "an event's data");
    nyi_defer((nyi_effect){.apply = publish, .name = ny_cstr(kind), .data = data, .tags = copies, .tag_count = count});
}

static void append(const nyi_effect *record) {
    abi_result result;
    abi_logs_append(ABI_FLAT(record->name), ABI_FLAT(record->data), &result);
    succeeded(&result);
}

void ny_append_log(const char *log, ny_draft draft) {
    nyi_defer((nyi_effect){.apply = append, .name = ny_cstr(log), .data = nyi_pack(draft)});
}

uint32_t ny_log_partitions(const char *log) {
    ny_str name = utf8(log);
    abi_result result;
    abi_logs_partitions(ABI_FLAT(name), &result);
    return succeeded(&result) ? result.number : 0;
}

ny_page ny_read_log(const char *log, uint32_t partition, const char *position, uint32_t limit) {
    ny_str name = utf8(log), from = utf8(position);
    abi_result result;
    abi_logs_read(ABI_FLAT(name), partition, ABI_FLAT(from), limit, &result);
    if (!succeeded(&result)) return (ny_page){.next = position};
    return (ny_page){result.page.messages, nyi_copy(result.page.next).ptr};
}

uint32_t ny_workers(const char *topology) {
    ny_str name = utf8(topology);
    abi_result result;
    abi_node_state_partitions(ABI_FLAT(name), &result);
    return succeeded(&result) ? result.number : 0;
}

ny_str ny_node_state_get(const ny_place *place, ny_str key) {
    ny_str topology = utf8(place->topology), node = utf8(place->node);
    key = nyi_utf8(key);
    abi_result result;
    abi_node_state_get(ABI_FLAT(topology), place->partition, ABI_FLAT(node), ABI_FLAT(key), &result);
    return succeeded(&result) && result.option.is_some ? nyi_copy(result.option.text) : (ny_str){0};
}

static abi_list next_page(const ny_scan *scan) {
    ny_str prefix = nyi_utf8(scan->prefix), after = nyi_utf8(scan->key);
    bool has_begun = scan->key.ptr != NULL;
    abi_result result = {0};
    if (scan->place) {
        ny_str topology = utf8(scan->place->topology), node = utf8(scan->place->node);
        abi_node_state_scan(ABI_FLAT(topology), scan->place->partition, ABI_FLAT(node), ABI_FLAT(prefix), has_begun,
                            ABI_FLAT(after), SCAN_PAGE, &result);
    } else {
        nyi_state_flush();
        abi_state_scan(ABI_FLAT(prefix), has_begun, ABI_FLAT(after), SCAN_PAGE, &result.list);
    }
    return succeeded(&result) ? result.list : (abi_list){0};
}

bool ny_next_entry(ny_scan *scan) {
    if (!scan->left) {
        abi_list page = next_page(scan);
        if (!page.count) return false;
        scan->page = page.items;
        scan->left = page.count;
    }
    scan->key = *scan->page++;
    scan->value = *scan->page++;
    scan->left--;
    return true;
}
