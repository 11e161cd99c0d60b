// Looking into JSON text, and into packed messages, without building a tree.
//
// These only skip. On text that is not JSON they may give a wrong slice, but never read outside it.
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

static bool is_space(char byte) { return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n'; }

const char *nyi_skip_space(const char *at, const char *end) {
    while (at < end && is_space(*at)) at++;
    return at;
}

// Just past the string whose opening quote is at `at`.
static const char *string_end(const char *at, const char *end) {
    for (at++; (at = nyi_find(at, end, '"', '\\')) < end - 1; at += 2) {
        if (*at == '"') return at + 1;
    }
    return end;
}

static const char *nested_end(const char *at, const char *end) {
    for (size_t depth = 0; at < end;) {
        char byte = *at;
        at = byte == '"' ? string_end(at, end) : at + 1;
        if (byte == '[' || byte == '{') depth++;
        if ((byte == ']' || byte == '}') && --depth == 0) break;
    }
    return at;
}

ny_str nyi_value_at(const char *start, const char *end) {
    const char *at = start = nyi_skip_space(start, end);
    if (at < end && *at == '"') {
        at = string_end(at, end);
    } else if (at < end && (*at == '[' || *at == '{')) {
        at = nested_end(at, end);
    } else {
        while (at < end && *at != ',' && *at != ']' && *at != '}' && !is_space(*at)) at++;
    }
    return (ny_str){start, (size_t)(at - start)};
}

bool ny_next_item(ny_items *items) {
    if (!items->of.ptr) return false;
    const char *end = items->of.ptr + items->of.len, *opening = nyi_skip_space(items->of.ptr, end), *at = opening;
    if (opening == end || (*opening != '{' && *opening != '[')) return false;
    if (items->value.ptr) {
        at = nyi_skip_space(items->value.ptr + items->value.len, end);
        if (at == end || *at != ',') return false;
    }
    if (*opening == '{') {
        items->name = nyi_value_at(at + 1, end);
        at = nyi_skip_space(items->name.ptr + items->name.len, end);
        if (at == end || *at != ':') return false;
    }
    items->value = nyi_value_at(at + 1, end);
    return items->value.len > 0;
}

static bool is_string(ny_str json) { return json.len >= 2 && json.ptr[0] == '"'; }

static ny_str inside_quotes(ny_str json) { return (ny_str){json.ptr + 1, json.len - 2}; }

ny_str ny_text(ny_str json) {
    if (!json.ptr) return NYI_LITERAL("");
    return is_string(json) ? nyi_unescape(inside_quotes(json)) : nyi_copy(json);
}

ny_str nyi_content(ny_str string) {
    ny_str written = inside_quotes(string);
    if (!memchr(written.ptr, '\\', written.len)) return written;
    if (nyi_has_half_pair(written)) return (ny_str){0};
    return nyi_unescape(written);
}

ny_str nyi_content_or_escapes(ny_str string) {
    ny_str content = nyi_content(string);
    return content.ptr ? content : inside_quotes(string);
}

static ny_str member(ny_str object, ny_str name) {
    for (ny_items item = {.of = object}; ny_next_item(&item) && is_string(item.name);) {
        // No escape is shorter than what it stands for.
        if (inside_quotes(item.name).len < name.len) continue;
        if (nyi_same(nyi_content_or_escapes(item.name), name)) return item.value;
    }
    return (ny_str){0};
}

// An index is digits with no needless zero.
static ny_str element(ny_str array, ny_str name) {
    long long index = 0;
    if (!ny_integer(name, &index) || name.ptr[0] == '-' || (name.ptr[0] == '0' && name.len > 1)) return (ny_str){0};
    for (ny_items item = {.of = array}; ny_next_item(&item); index--) {
        if (index == 0) return item.value;
    }
    return (ny_str){0};
}

static ny_str child(ny_str json, ny_str name) {
    const char *end = json.ptr + json.len, *opening = nyi_skip_space(json.ptr, end);
    return opening < end && *opening == '[' ? element(json, name) : member(json, name);
}

// The whole path is tried as one name first, and then it is cut at each dot in turn, from the left.
ny_str ny_field(ny_str json, const char *path) {
    if (!json.ptr) return (ny_str){0};
    ny_str found = child(json, ny_cstr(path));
    for (const char *dot = path; !found.ptr && (dot = strchr(dot, '.')); dot++) {
        found = ny_field(child(json, (ny_str){path, (size_t)(dot - path)}), dot + 1);
    }
    return found;
}

bool ny_integer(ny_str json, long long *value) {
    bool is_negative = json.len > 0 && json.ptr[0] == '-';
    long long sum = 0;
    if (json.len == (size_t)is_negative) return false;
    for (size_t at = is_negative; at < json.len; at++) {
        int digit = json.ptr[at] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(sum, 10, &sum)) return false;
        if (__builtin_add_overflow(sum, is_negative ? -digit : digit, &sum)) return false;
    }
    *value = sum;
    return true;
}

double ny_number(ny_str json) {
    // strtod is slow here: it computes in 128-bit floats, which WebAssembly lacks.
    long long whole = 0;
    if (ny_integer(json, &whole)) return (double)whole;
    bool is_number = json.len > 0 && (json.ptr[0] == '-' || (json.ptr[0] >= '0' && json.ptr[0] <= '9'));
    return is_number ? strtod(nyi_copy(json).ptr, NULL) : NAN;
}

bool ny_next_message(ny_str *messages, ny_message *message) {
    if (!messages->len) return false;
    const char *start = messages->ptr, *end = nyi_find(start, start + messages->len, '\n', '\n');
    size_t length = (size_t)(end - start), taken = length + (length < messages->len);
    *messages = (ny_str){start + taken, messages->len - taken};
    *message = (ny_message){.line = {start, length}};

    // The host writes nothing between the slots, so VALUE is whatever is left, and needs no scan.
    ny_str type;
    ny_str *const slots[] = {&type, &message->timestamp, &message->from, &message->to, &message->id, &message->key};
    const char *at = start;
    for (size_t i = 0; i < sizeof slots / sizeof *slots; i++) {
        if (end - at < 2) return false;
        *slots[i] = nyi_value_at(at + 1, end);
        at = slots[i]->ptr + slots[i]->len;
    }
    long long bits = 0;
    if (end - at < 2 || !ny_integer(type, &bits)) return false;
    message->type = (uint32_t)bits;
    message->value = (ny_str){at + 1, (size_t)(end - at - 2)};
    return true;
}
